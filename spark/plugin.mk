# The Spark plugin: its jars and its own tests. Included by the top Makefile.

CARGO_RELEASE := $(or $(CARGO_TARGET_DIR),target)/release
NATIVE_OS := $(shell uname -s | tr '[:upper:]' '[:lower:]')
NATIVE_ARCH := $(patsubst arm64,aarch64,$(shell uname -m))
NATIVE_LIBRARY := libfaro_jni.$(if $(filter darwin,$(NATIVE_OS)),dylib,so)
PLUGIN_PACKAGE := org/apache/spark/shuffle/faro
# Where NativeLibrary.java looks.
NATIVE_FOLDER := $(PLUGIN_PACKAGE)/$(NATIVE_OS)/$(NATIVE_ARCH)

# A short-lived JVM is done before the optimizing compiler would pay off.
MAVEN := MAVEN_OPTS="-XX:TieredStopAtLevel=1 -XX:+UseSerialGC $$MAVEN_OPTS" mvn --batch-mode --quiet
# Folders too, so that deleting a file counts as a change.
PLUGIN_SOURCES := spark/pom.xml $(shell find spark/src/main spark/src/shims)

ifneq ($(filter-out $(SPARK_LINES),$(SPARK)),)
$(error SPARK must be one of $(SPARK_LINES), not "$(SPARK)")
endif

.PHONY: dist release-build test-plugin test-upstream test-spark-chaos
.PRECIOUS: target/spark/%/classes.jar

dist: dist/faro $(patsubst %,dist/faro-spark-%.jar,$(or $(SPARK),$(SPARK_LINES))) ## Build dist/faro and the Spark jars (SPARK=4.1 for one)

release-build:
	@scripts/require rust
	@cargo build --release --locked --package faro-server --package faro-jni

# Cargo knows when these are out of date. The empty recipe makes make look at their times again.
$(CARGO_RELEASE)/faro $(CARGO_RELEASE)/$(NATIVE_LIBRARY): release-build ;

# Files in dist/ are replaced by renaming, since running processes may have them open.
dist/faro: $(CARGO_RELEASE)/faro
	@mkdir -p dist
	cp $< $@.$$$$ && mv $@.$$$$ $@

dist/faro-spark-%.jar: target/spark/%/classes.jar $(CARGO_RELEASE)/$(NATIVE_LIBRARY)
	@mkdir -p dist
	@echo "Packing $@"
	@set -e; stage=$$(mktemp -d dist/.stage.XXXXXX); trap 'rm -rf $$stage' EXIT; \
	mkdir -p $$stage/$(NATIVE_FOLDER); \
	cp $(CARGO_RELEASE)/$(NATIVE_LIBRARY) $$stage/$(NATIVE_FOLDER); \
	cp $< $$stage/plugin.jar; \
	jar uf $$stage/plugin.jar -C $$stage $(NATIVE_FOLDER)/$(NATIVE_LIBRARY); \
	mv $$stage/plugin.jar $@

target/spark/%/classes.jar: $(PLUGIN_SOURCES)
	@scripts/require jdk maven
	@echo "Compiling the plugin for Spark $*"
	@$(MAVEN) --file spark/pom.xml -Pspark-$* -Dmaven.test.skip package

test-plugin: ## Run the plugin's unit tests (SPARK=4.1)
	@scripts/require jdk maven python
	SPARK_LOCAL_IP=127.0.0.1 SPARK_HOME=$$(scripts/spark-home $(LINE)) $(MAVEN) --file spark/pom.xml -Pspark-$(LINE) test

test-spark-chaos: spark-ready ## Lose and restart servers under Spark (FULL=1 adds the slow ones)
	$(PYTEST) chaos-tests/spark $(if $(FULL),,-m 'not long') $(ARGS)

UPSTREAM := target/spark-upstream

# Maven Central has the suites for this line only.
test-upstream: $(PYTHON_TOOLS) $(UPSTREAM)/compiled ## Run Spark 4.1's own suites on Faro
	@$(MAKE) --no-print-directory dist SPARK=4.1
	scripts/with-spark 4.1 pytest -rP spark/upstream-tests $(ARGS)

$(UPSTREAM)/compiled: spark/upstream-tests/pom.xml $(wildcard spark/upstream-tests/java/faro/upstream/*)
	@scripts/require jdk maven python
	rm -rf $(UPSTREAM)
	$(MAVEN) --file $< dependency:copy-dependencies
	jars=$$(scripts/spark-home 4.1)/jars; \
	javac -proc:none -Xlint:all -Werror -d $(UPSTREAM)/classes $(filter %.java,$^) \
		-cp "$$(printf '%s:' $$jars/spark-* $$jars/scala-library-* $$jars/scala-reflect-*)$(UPSTREAM)/dependency/*"
	@touch $@
