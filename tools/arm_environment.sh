#!/bin/sh
# Make a Python for 64-bit ARM Linux that runs on an x86 machine, as FOLDER/python.
# It needs micromamba, and Debian's qemu-user and libc6-arm64-cross.
set -eu

folder=$(realpath -m "$1")
prefix="$folder/environment"
micromamba create --yes --quiet --prefix "$prefix" --platform linux-aarch64 --channel conda-forge \
    python=3.13 libstdcxx
echo '*' > "$folder/.gitignore"

python3 -m venv "$folder/installer"
"$folder/installer/bin/pip" install --quiet uv
"$folder/installer/bin/uv" pip install --quiet --python "$folder/installer" \
    --target "$prefix/lib/python3.13/site-packages" --python-version 3.13 \
    --python-platform aarch64-manylinux_2_28 --only-binary :all: \
    --requirements pyproject.toml pytest mpmath

# With -0, Python takes this script for its own program, so its child processes are emulated too.
cat > "$folder/python" <<SCRIPT
#!/bin/sh
export PYTHONHOME="$prefix" LD_LIBRARY_PATH="$prefix/lib"
exec qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu -0 "$folder/python" \\
    "$prefix/bin/python3.13" "\$@"
SCRIPT
chmod +x "$folder/python"
