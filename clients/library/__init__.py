"""The client library: `Client` and `AsyncClient`, which `tidebook.clients` exports."""
