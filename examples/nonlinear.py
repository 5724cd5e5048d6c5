"""Train a small neural network with `rp_loss`, on data where a fifth of the responses are wrong."""

import jax
import jax.numpy as jnp
import optax

import rpjax


def network(layers, x):
    return jnp.tanh(x[:, None] * layers["in"] + layers["bias"]) @ layers["out"] + layers["offset"]


def train(x, y, alpha):
    """At α = 0 the loss is squared error, with the scale learnt beside the weights."""
    weights = jax.random.normal(jax.random.key(0), (3, 16))
    first = {"in": weights[0], "bias": weights[1], "out": 0.1 * weights[2], "offset": jnp.zeros(())}
    # A wide first scale lets every row count, until the fit shows which are wrong.
    parameters, optimizer = (first, jnp.log(y.std())), optax.adam(0.01)

    def loss(parameters):
        layers, log_scale = parameters
        return rpjax.rp_loss(y - network(layers, x), jnp.exp(log_scale), alpha)

    def step(_, state):
        parameters, moments = state
        updates, moments = optimizer.update(jax.grad(loss)(parameters), moments)
        return optax.apply_updates(parameters, updates), moments

    return jax.lax.fori_loop(0, 1500, step, (parameters, optimizer.init(parameters)))[0][0]


def errors():
    """The root mean squared distance from the true curve, by α."""
    x = jnp.linspace(-3, 3, 200)
    y = jnp.sin(2 * x) + 0.1 * jax.random.normal(jax.random.key(1), x.shape)
    y += 5 * jax.random.bernoulli(jax.random.key(2), 0.2, x.shape)
    fitted = {alpha: network(train(x, y, alpha), x) for alpha in (0.0, 0.5)}
    return {alpha: float(jnp.mean((f - jnp.sin(2 * x)) ** 2) ** 0.5) for alpha, f in fitted.items()}


if __name__ == "__main__":
    for alpha, error in errors().items():
        print(f"alpha {alpha}: {error:.3f} from the true curve")
