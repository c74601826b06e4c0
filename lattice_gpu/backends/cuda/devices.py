"""Which GPUs there are, and why one cannot be used."""

import cupy

from lattice_gpu.errors import BackendError

# Uninstalling CuPy would leave CUDA 13's libraries, which are found before those of CUDA 12.
USE_CUDA_12 = (
    'Use the cuda12 extra in a new virtual environment: in the checkout, pip install ".[cuda12]"'
)
_OLD_DRIVER, _NO_DEVICE = 35, 100  # cudaErrorInsufficientDriver, cudaErrorNoDevice


def devices() -> list[str]:
    runtime = cupy.cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            raise BackendError(_driver_fault(error)) from error
        count = 0
    if count == 0:
        raise BackendError("the NVIDIA driver finds no device. Check CUDA_VISIBLE_DEVICES.")
    return [f"cuda:{i} {runtime.getDeviceProperties(i)['name'].decode()}" for i in range(count)]


def driver_version() -> int:
    """Give the newest CUDA that the driver runs, as 12040 for 12.4, or 0 with no driver."""
    return cupy.cuda.runtime.driverGetVersion()


def versions() -> dict[str, str]:
    built = cupy.cuda.driver.get_build_version()
    return {"CUDA of the driver": _dotted(driver_version()), "CUDA of CuPy": _dotted(built)}


def require_compiler(index: int) -> None:
    """Stop unless NVRTC loads, and can compile for this GPU."""
    try:
        oldest = min(cupy.cuda.nvrtc.getSupportedArchs())
    except (ImportError, OSError, RuntimeError) as error:
        raise broken_libraries(error) from error
    gpu = cupy.cuda.runtime.getDeviceProperties(index)
    if (capability := 10 * gpu["major"] + gpu["minor"]) < oldest:
        cuda = cupy.cuda.nvrtc.getVersion()[0]
        remedy = USE_CUDA_12 if cuda > 12 and capability >= 50 else "Choose backend='numpy'"
        if cuda > cupy.cuda.driver.get_build_version() // 1000:
            remedy = f"Its libraries are hiding the older ones that this CuPy is for. {remedy}"
        raise BackendError(
            f"CUDA {cuda} cannot compile for the {gpu['name'].decode()} (sm_{capability}), which "
            f"is older than sm_{oldest}. {remedy}."
        )


def broken_libraries(error: Exception) -> BackendError:
    return BackendError(
        f"CuPy's CUDA libraries or headers are missing or broken ({error}). Install the cuda12 or "
        "cuda13 extra, which brings them, or choose backend='numpy'."
    )


def _driver_fault(error: Exception) -> str:
    driver, built = driver_version(), cupy.cuda.driver.get_build_version()
    if not driver:
        return "there is no NVIDIA driver. If this machine has an NVIDIA GPU, install its driver."
    if getattr(error, "status", None) != _OLD_DRIVER:
        return f"the NVIDIA driver fails ({error}). See what nvidia-smi says."
    other_way = f" Or keep it. {USE_CUDA_12}." if driver // 1000 == 12 < built // 1000 else ""
    return (
        f"the NVIDIA driver is too old. It runs CUDA {_dotted(driver)}, and this CuPy is for CUDA "
        f"{built // 1000}. Update the driver.{other_way}"
    )


def _dotted(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}" if version else "none"
