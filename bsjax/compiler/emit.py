"""A whole program as LLVM IR.

Its entry point, `run`, works through a range of replicates one group at a time, with a replicate in
each lane. For each group it copies the inputs into working memory, runs the scheduled steps, and
copies the results out. Lanes that the last group leaves empty get inputs of zero.
"""

from collections.abc import Sequence

from bsjax.compiler import machine
from bsjax.compiler.graph import Node
from bsjax.compiler.instructions import Code
from bsjax.compiler.kernels import define_kernel
from bsjax.compiler.layout import SLOT
from bsjax.compiler.module import Module
from bsjax.compiler.schedule import Kernel, Steps

# Copies one array, in either direction, between the caller's layout (one replicate after another)
# and the working memory's (the replicates interleaved, element by element).
_COPY = """
define internal void @{name}(ptr %work, ptr %array, i64 %size, i64 %first, i64 %count) nounwind {{
entry:
  %data = load ptr, ptr %array
  %where = getelementptr i64, ptr %array, i64 1
  %stride = load i64, ptr %where
  br label %lanes
lanes:
  %lane = phi i64 [0, %entry], [%next_lane, %end]
  %index = add i64 %first, %lane
  %offset = mul i64 %index, %stride
  %row = getelementptr i8, ptr %data, i64 %offset
  %own = getelementptr {e}, ptr %work, i64 %lane
  br label %elements
elements:
  %i = phi i64 [0, %lanes], [%next, %elements]
  %outer = getelementptr {e}, ptr %row, i64 %i
  %inner = getelementptr [{lanes} x {e}], ptr %own, i64 %i
  %value = load {e}, ptr {source}, align 1
  store {e} %value, ptr {target}, align 1
  %next = add i64 %i, 1
  %row_done = icmp eq i64 %next, %size
  br i1 %row_done, label %end, label %elements
end:
  %next_lane = add i64 %lane, 1
  %done = icmp eq i64 %next_lane, %count
  br i1 %done, label %exit, label %lanes
exit:
  ret void
}}
"""
# Like XLA, the code has the processor treat subnormal numbers as zero. For each architecture, here
# are the lines that set the floating-point control word, and those that restore the caller's. 40896
# is x86's default with its flush-to-zero and denormals-are-zero bits, and 16777216 is ARM's
# flush-to-zero bit.
_CONTROL_WORD = {
    "x86": (
        """  %callers = alloca i32
  %ours = alloca i32
  call void @llvm.x86.sse.stmxcsr(ptr %callers)
  store i32 40896, ptr %ours
  call void @llvm.x86.sse.ldmxcsr(ptr %ours)""",
        "  call void @llvm.x86.sse.ldmxcsr(ptr %callers)",
    ),
    "arm": (
        """  %callers = call i64 @llvm.aarch64.get.fpcr()
  call void @llvm.aarch64.set.fpcr(i64 16777216)""",
        "  call void @llvm.aarch64.set.fpcr(i64 %callers)",
    ),
}
_RUN = """
define void @run(ptr %work, ptr %tables, ptr %arrays, ptr %halt, i64 %start, i64 %stop) nounwind {{
entry:
{enter}
  br label %group
group:
  %first = phi i64 [%start, %entry], [%following, %finish]
  %left = sub i64 %stop, %first
  %count = call i64 @llvm.smin(i64 %left, i64 {lanes})
  %partial = icmp slt i64 %left, {lanes}
  br i1 %partial, label %blank, label %begin
blank:
  call void @llvm.memset(ptr %work, i8 0, i64 {input_bytes}, i1 false)
  br label %begin
begin:
{body}
  br label %finish
finish:
  %following = add i64 %first, {lanes}
  %more = icmp slt i64 %following, %stop
  br i1 %more, label %group, label %exit
exit:
{leave}
  ret void
}}
"""


def _write_steps(module: Module, code: Code, steps: Steps) -> None:
    """A call for each kernel, and for each loop a test followed by its own steps."""
    for step in steps:
        if isinstance(step, Kernel):
            code.lines.append(f"call void {define_kernel(module, step)}(ptr %work, ptr %tables)")
            continue
        head, body, after, masks = code.name(), code.name(), code.name(), f"<{code.lanes} x i64>"
        code.lines.append(f"br label %{head}")
        code.begin(head)
        place = code.let(f"getelementptr i8, ptr %work, i64 {module.place(step.test.storage)}")
        lanes = code.let(
            f"icmp slt {masks} {code.let(f'load {masks}, ptr {place}')}, zeroinitializer"
        )
        wanted = code.let(f"call i1 @llvm.vector.reduce.or({code.mask} {lanes})")
        allowed = code.let(f"icmp eq i8 {code.let('load volatile i8, ptr %halt')}, 0")
        wanted = code.let(f"and i1 {wanted}, {allowed}")
        code.lines.append(f"br i1 {wanted}, label %{body}, label %{after}")
        code.begin(body)
        _write_steps(module, code, step.body)
        code.lines.append(f"br label %{head}")
        code.begin(after)


def emit(module: Module, steps: Steps, inputs: Sequence[Node], outputs: Sequence[Node]) -> str:
    """The IR of a scheduled program.

    The `arrays` that `run` takes are the inputs and then the outputs, each as an address and the
    bytes from one replicate to the next. Every `Loop` ends once the byte at `halt` is not zero.
    """
    code, copiers = Code(module.lanes), dict[str, str]()

    def copy(position: int, node: Node, source: str, target: str) -> None:
        element = f"i{8 * node.dtype.itemsize}"
        name = f"{source[1:]}_{element}"
        copiers[name] = _COPY.format(
            name=name, e=element, lanes=code.lanes, source=source, target=target
        )
        if node.storage.size and node.storage in module.layout.places:
            work = code.let(f"getelementptr i8, ptr %work, i64 {module.place(node.storage)}")
            array = code.let(f"getelementptr [2 x i64], ptr %arrays, i64 {position}")
            size = f"i64 {node.storage.size}"
            code.lines.append(
                f"call void @{name}(ptr {work}, ptr {array}, {size}, i64 %first, i64 %count)"
            )

    for position, node in enumerate(inputs):
        copy(position, node, "%outer", "%inner")
    _write_steps(module, code, steps)
    for position, node in enumerate(outputs, len(inputs)):
        copy(position, node, "%inner", "%outer")
    used = [node.storage for node in inputs if node.storage in module.layout.places]
    ends = [0, *(module.place(storage) + SLOT * code.lanes * storage.size for storage in used)]
    enter, leave = _CONTROL_WORD[machine.architecture()]
    body = "\n".join(code.lines)
    run = _RUN.format(lanes=code.lanes, body=body, input_bytes=max(ends), enter=enter, leave=leave)
    return "\n".join([*module.declarations.values(), *module.functions, *copiers.values(), run])
