# Tests of the files in deploy/, and of hosts in network namespaces. Included by the top Makefile.

DEPLOY_TOOLS := .tools/deploy
DEPLOY_PACKAGES := kubernetes-helm=4.2.0 docker-compose=5.5.1 bubblewrap=0.11.1
HOSTS_TESTS := tests/deployment/test_hosts.py
# Without micromamba, the tests use what is on the PATH, and name what is missing.
DEPLOY_INSTALL := $(if $(shell command -v micromamba),$(DEPLOY_TOOLS)/installed)

.PHONY: test-deploy test-hosts

test-deploy: dist/faro $(PYTHON_TOOLS) $(DEPLOY_INSTALL) ## Check the Helm chart, Compose file and systemd units, and run their commands
	$(PYTEST) tests/deployment --ignore $(HOSTS_TESTS) $(ARGS)

test-hosts: spark-ready ## Run Spark and Faro in separate network namespaces, and cut links (needs root)
	$(PYTEST) $(HOSTS_TESTS) $(ARGS)

$(DEPLOY_TOOLS)/installed: deploy/deploy.mk
	rm -rf $(DEPLOY_TOOLS)
	micromamba create --quiet --yes --prefix $(CURDIR)/$(DEPLOY_TOOLS) --override-channels --channel conda-forge $(DEPLOY_PACKAGES)
	@touch $@
