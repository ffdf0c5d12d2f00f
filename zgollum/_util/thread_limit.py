"""Holding other libraries to ZGOLLUM_THREADS, since batch systems end jobs that take more."""

import os
import sys

# What BLAS, OpenMP, pyarrow, numba and TensorFlow read when they start their threads.
VARIABLES = (
    *(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")),
    *("VECLIB_MAXIMUM_THREADS", "ARROW_IO_THREADS", "TF_NUM_INTRAOP_THREADS"),
)


def limit_libraries() -> None:
    """Lower the libraries' limits to ZGOLLUM_THREADS, if that is set. Lower ones stay."""
    if (threads := _count("ZGOLLUM_THREADS")) is None:
        return
    # numba refuses a change of its variable once it has started threads.
    for name in set(VARIABLES) - {"NUMBA_NUM_THREADS" if "numba" in sys.modules else ""}:
        os.environ[name] = str(min(threads, _count(name) or _count("OMP_NUM_THREADS") or threads))
    # Each of these threads would run an operation of its own beside the others.
    os.environ["TF_NUM_INTEROP_THREADS"] = "1"
    # Libraries that are loaded have read the variables already.
    if "numpy" in sys.modules:
        from threadpoolctl import ThreadpoolController

        for library in ThreadpoolController().lib_controllers:
            library.set_num_threads(min(threads, library.num_threads))
    if arrow := sys.modules.get("pyarrow"):
        arrow.set_cpu_count(min(threads, arrow.cpu_count()))
        arrow.set_io_thread_count(min(threads, arrow.io_thread_count()))
    if numba := sys.modules.get("numba"):
        numba.set_num_threads(min(threads, numba.get_num_threads()))
    if tensorflow := sys.modules.get("tensorflow"):
        settings = tensorflow.config.threading
        own = settings.get_intra_op_parallelism_threads() or _count("TF_NUM_INTRAOP_THREADS")
        try:
            settings.set_intra_op_parallelism_threads(min(threads, own or threads))
            settings.set_inter_op_parallelism_threads(1)
        except RuntimeError:
            from zgollum._util.warning import warn
            from zgollum.errors import ZgollumWarning

            warn(
                "TensorFlow has started its threads already, so ZGOLLUM_THREADS cannot limit "
                "them; import zgollum before zfit and TensorFlow",
                ZgollumWarning,
            )


def _count(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() and int(text) > 0 else None
