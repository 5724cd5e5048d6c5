"""The rpjax command."""
