"""The plugin's native memory, as an operator sees it through Spark's metrics system."""

from faro_harness.process import wait_until


class NativeMemory:
    def __init__(self, folder):
        self._folder = folder

    def spark_conf(self):
        sink = "spark.metrics.conf.*.sink.csv"
        return {
            f"{sink}.class": "org.apache.spark.metrics.sink.CsvSink",
            f"{sink}.period": "1",
            f"{sink}.directory": str(self._folder),
        }

    def in_use(self, app):
        """Bytes in use on each live executor that has shuffled, sampled after this call began."""
        executors = app.events().live_executors()
        files = [
            path
            for path in wait_until("the gauge", self._files)
            if path.name.split(".")[-4] in executors
        ]
        assert files
        # A sample that is being taken now may be older than the call, so wait for the next.
        wanted = {path: len(_samples(path)) + 2 for path in files}
        wait_until("new samples", lambda: all(len(_samples(p)) >= n for p, n in wanted.items()))
        return [_samples(path)[-1] for path in files]

    def wait_until_returned(self, app):
        wait_until("all native memory to be returned", lambda: not any(self.in_use(app)), 60)

    def _files(self):
        return list(self._folder.glob("*.faro.nativeMemoryBytes.csv"))


def _samples(path):
    whole_lines = path.read_text().split("\n")[1:-1]
    return [int(line.split(",")[1]) for line in whole_lines]
