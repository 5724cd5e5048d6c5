"""Reading a TOML config. A mistake gets an error that names the key."""

import difflib
import tomllib

from rpjax.datasets import CONTAMINATIONS


class ConfigError(ValueError):
    pass


def _whole(least):
    return f"a whole number of at least {least}", lambda v: type(v) is int and v >= least


def _between(low, high):
    return f"a number from {low} to {high}", lambda v: type(v) in (int, float) and low <= v <= high


def _one_of(choices):
    return f"one of {', '.join(choices)}", lambda v: v in choices


def _list_of(rule, may_be_empty=False):
    def accepts(values):
        is_list = isinstance(values, list) and (values or may_be_empty)
        return is_list and all(map(rule[1], values)) and len(set(values)) == len(values)

    return f"a list with no repeats, each entry {rule[0]}", accepts


_ALPHAS = _list_of(_between(0, 2))
_SCHEMA = {
    "seed": _whole(0),
    "tables": {
        "replications": _whole(1),
        "n": _whole(20),
        "p": _list_of(_whole(39)),
        "signals": _list_of(_one_of(("strong", "weak", "wide"))),
        "contaminations": _list_of(_one_of(CONTAMINATIONS)),
        "harmful_p": _list_of(_whole(11), may_be_empty=True),
        "rp_alphas": _ALPHAS,
        "dpd_alphas": _ALPHAS,
    },
    "rmse": {
        "replications": _whole(1),
        "n": _whole(20),
        "p": _list_of(_whole(11)),
        "shares": _list_of(_between(0, 0.5)),
        "share_p": _list_of(_whole(11)),
        "alphas": _ALPHAS,
    },
    "asymptotics": {"replications": _whole(2), "n": _list_of(_whole(20)), "p": _whole(11)},
    "glioblastoma": {"rp_alphas": _ALPHAS, "dpd_alphas": _ALPHAS},
}


def read_config(path):
    """A study whose section is left out is not run."""
    try:
        with open(path, "rb") as file:
            config = tomllib.load(file)
    except (OSError, ValueError) as error:
        raise ConfigError(f"{path} cannot be read: {error}") from None
    _check(config, _SCHEMA, f"{path}: ")
    return config


def _check(section, schema, place):
    for key in section.keys() - schema.keys():
        choices = difflib.get_close_matches(key, schema, 1) or schema
        raise ConfigError(f"{place}{key} is not a known key. Try {', '.join(choices)}.")
    for key, rule in schema.items():
        if isinstance(rule, dict):
            if not isinstance(section.get(key, {}), dict):
                raise ConfigError(f"{place}{key} must be a section, [{key}].")
            if key in section:
                _check(section[key], rule, f"{place}{key}.")
        elif key not in section:
            raise ConfigError(f"{place}{key} is missing. It must be {rule[0]}.")
        elif not rule[1](section[key]):
            raise ConfigError(f"{place}{key} must be {rule[0]}, not {section[key]!r}.")
