import jax
import pytest


@pytest.fixture
def compilations():
    """The names of the functions that JAX lowers for compiling while the test runs."""
    names = []

    def record(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(record)
    yield names
    jax.monitoring.unregister_event_duration_listener(record)
