# What a release ships, and its tests. Included by the top Makefile. docs/compatibility.md has the steps.

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
RELEASE := dist/release
PROCESSORS := x86_64 aarch64
portable = target/portable/$(1)-unknown-linux-gnu/release

.PHONY: release test-release

release: .tools/zig/installed $(ALL_JARS:%=target/jvm/%.jar) ## Build tarballs, jars and checksums for x86-64 and aarch64 in dist/release
	@scripts/require rust
	scripts/build-native $(PROCESSORS)
	@set -e; rm -rf $(RELEASE); mkdir -p $(RELEASE); stage=$$(mktemp -d dist/.stage.XXXXXX); trap 'rm -rf $$stage' EXIT; \
	mkdir $$stage/faro-$(VERSION); \
	cp -r README.md CHANGELOG.md CONTRIBUTING.md docs deploy $$stage/faro-$(VERSION); \
	for cpu in $(PROCESSORS); do \
		install -D $(call portable,$$cpu)/faro $$stage/faro-$(VERSION)/bin/faro; \
		tar --create --gzip --owner=0 --group=0 --sort=name --exclude='*.mk' --directory $$stage \
			--file $(RELEASE)/faro-$(VERSION)-linux-$$cpu.tar.gz faro-$(VERSION); \
		install -D -t $$stage/native/$(CLIENT_PACKAGE)/linux/$$cpu $(call portable,$$cpu)/libfaro_jni.so; \
	done; \
	for plugin in $(ALL_JARS); do \
		cp target/jvm/$$plugin.jar $(RELEASE)/faro-$$plugin.jar; \
		jar uf $(RELEASE)/faro-$$plugin.jar -C $$stage/native $(CLIENT_PACKAGE)/linux; \
	done
	cd $(RELEASE) && sha256sum *.tar.gz *.jar > SHA256SUMS

test-release: release $(PYTHON_TOOLS) target/flink-jobs/2.jar ## Install a release outside the checkout, and run Spark and Flink on it
	$(PYTEST) tests/release $(ARGS)

.tools/zig/installed: scripts/release-requirements.txt
	@scripts/require python
	python3 -m venv .tools/zig
	.tools/zig/bin/pip install --quiet --disable-pip-version-check --no-cache-dir --no-compile -r $<
	@touch $@
