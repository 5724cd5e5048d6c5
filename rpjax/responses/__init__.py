"""One folder for each kind of response. `rpjax.registry` names them."""
