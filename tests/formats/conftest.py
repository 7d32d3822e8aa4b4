def pytest_configure(config):
    # As a plugin, so that every folder of tests shares the same servers.
    config.pluginmanager.import_plugin("tests.servers.fixtures")
