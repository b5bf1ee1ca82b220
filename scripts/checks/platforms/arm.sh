#!/usr/bin/env bash
# The platform tests on AArch64 Linux: Debian's arm64 Python under qemu's user-mode emulation.
# The kernel is compiled for AArch64 and run. qemu does not show ARM's weaker ordering of memory.
source "$(dirname "$0")/common.sh"
home=$cache/arm

unpack_debian "$home/qemu" "$(dpkg --print-architecture)" qemu-user-static
unpack_debian "$home/root" arm64 python3 libstdc++6
version=$(readlink "$home/root/usr/bin/python3")
version=${version#python}
install_project "$home/site" aarch64-manylinux_2_34 "$version"

# This script is also sys.executable, so the processes that the tests start are emulated too.
cat >"$home/python" <<END
#!/bin/sh
unset OPENBLAS_CORETYPE OPENBLAS_L2_SIZE LD_LIBRARY_PATH
export PYTHONHOME='$home/root/usr' PYTHONPATH='$home/site' MPLCONFIGDIR='$home/matplotlib'
exec '$home/qemu/usr/bin/qemu-aarch64-static' -cpu neoverse-n1 -L '$home/root' \\
    -0 '$home/python' '$home/root/usr/bin/python$version' "\$@"
END
chmod +x "$home/python"
run_tests "$home/python"
