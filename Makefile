# Entry points. Each installs what it needs under .tools/. docs/testing.md describes them.

SPARK_LINES := 3.5 4.0 4.1 4.2 4.3
# The line that single-line targets use. `make dist` alone builds every line.
LINE := $(or $(SPARK),4.1)
# One test puts this line's jar on the wrong Spark.
OTHER_LINE := $(if $(filter 4.1,$(LINE)),3.5,4.1)

PYTHON_TOOLS := .tools/venv/installed
WITH_SPARK := scripts/with-spark $(LINE)
PYTEST := $(WITH_SPARK) pytest
JOBS_JAR := target/spark-jobs/$(LINE).jar

.DEFAULT_GOAL := help
# The steps share the cores, and Cargo's and Maven's output folders.
.NOTPARALLEL:
.DELETE_ON_ERROR:
.PHONY: help demo test test-full test-full-answers test-full-faults test-rust test-spark \
	test-spark-short test-spark-long test-operations chaos fuzz lint prerequisites spark-ready other-jar

include spark/plugin.mk
include benches/bench.mk
include deploy/deploy.mk
include scripts/release.mk

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1:\2/p' $(MAKEFILE_LIST) | awk -F: '{ printf "%-18s %s\n", $$1, $$2 }'

demo: spark-ready ## Run a Spark job through Faro and through stock Spark, and compare
	@$(WITH_SPARK) python -m faro_harness.demo

test: prerequisites test-rust ## Run the tests that CI runs
	$(MAKE) test-plugin demo test-spark test-spark-chaos test-operations SPARK=4.1
	$(MAKE) test-spark-short SPARK=3.5
	$(MAKE) test-spark-short SPARK=4.3

# Many tests spend their time waiting, so two halves run side by side, once all that they share is built.
test-full: prerequisites $(PYTHON_TOOLS) $(SPARK_LINES:%=target/spark-jobs/%.jar) dist ## Run every test on every Spark line
	$(MAKE) test-full-answers & answers=$$!; $(MAKE) test-full-faults; faults=$$?; wait $$answers && exit $$faults

test-full-answers:
	$(MAKE) demo test-spark-long test-upstream SPARK=4.1
	set -e; for line in $(SPARK_LINES); do $(MAKE) test-plugin test-spark SPARK=$$line; done

test-full-faults: test-rust
	cargo test --workspace --locked -- --ignored
	$(MAKE) test-deploy test-hosts test-operations test-release SPARK=4.1
	set -e; for line in $(SPARK_LINES); do $(MAKE) test-spark-chaos FULL=1 SPARK=$$line; done

test-rust: ## Run the Rust tests
	@scripts/require rust
	cargo test --workspace --locked

test-spark: spark-ready other-jar ## Compare Faro with stock Spark on one line (SPARK=4.1)
	$(PYTEST) spark/tests -m 'not long' $(ARGS)

test-spark-short: spark-ready other-jar ## The short form of test-spark
	$(PYTEST) spark/tests -m short $(ARGS)

test-operations: spark-ready ## Test the status page, the monitoring files and object storage
	$(PYTEST) chaos-tests/operations $(ARGS)

test-spark-long: spark-ready ## TPC-H, and 300 queries in one application
	$(PYTEST) spark/tests -m long $(ARGS)

chaos: ## Mix random faults under a workload (SEED=7 MINUTES=5)
	@scripts/require rust
	cargo build --locked --package faro-chaos
	$(or $(CARGO_TARGET_DIR),target)/debug/random-chaos $(if $(SEED),--seed $(SEED)) $(if $(MINUTES),--minutes $(MINUTES))

fuzz: .tools/bin/cargo-fuzz ## Fuzz the frame, index and segment parsers (MINUTES=1 each)
	set -e; for parser in frame index segment; do \
		PATH=$$PWD/.tools/bin:$$PATH cargo fuzz run --fuzz-dir chaos-tests/fuzz --sanitizer none --dev \
			$$parser -- -max_total_time=$$((60 * $(or $(MINUTES),1))) -max_len=2048; \
	done

.tools/bin/cargo-fuzz:
	@scripts/require rust
	cargo install --locked --debug --root .tools cargo-fuzz

# javac runs with -Xlint:all -Werror in every build, so building the jars is the Java lint.
lint: prerequisites $(PYTHON_TOOLS) $(JOBS_JAR) ## Check formatting, lints and types
	@scripts/require rustfmt clippy
	cargo fmt --all --check
	$(WITH_SPARK) ruff format --check
	$(WITH_SPARK) ruff check
	$(WITH_SPARK) mypy
	cargo clippy --workspace --all-targets --locked -- -D warnings
	$(MAKE) dist SPARK=$(LINE)

prerequisites:
	@scripts/require rust jdk maven python

spark-ready: prerequisites $(PYTHON_TOOLS) $(JOBS_JAR)
	@$(MAKE) --no-print-directory dist SPARK=$(LINE)

other-jar:
	@$(MAKE) --no-print-directory dist SPARK=$(OTHER_LINE)

$(PYTHON_TOOLS): scripts/requirements.txt
	@scripts/require python
	python3 -m venv .tools/venv
	.tools/venv/bin/pip install --quiet --disable-pip-version-check --no-cache-dir -r $<
	@touch $@

target/spark-jobs/%.jar: $(wildcard spark/harness/java/faro/jobs/*.java)
	scripts/build-spark-jobs $* $@ $^
