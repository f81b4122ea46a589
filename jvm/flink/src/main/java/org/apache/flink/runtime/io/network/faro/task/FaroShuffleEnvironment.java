package org.apache.flink.runtime.io.network.faro.task;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import org.apache.flink.metrics.Gauge;
import org.apache.flink.metrics.MetricGroup;
import org.apache.flink.runtime.deployment.InputGateDeploymentDescriptor;
import org.apache.flink.runtime.deployment.ResultPartitionDeploymentDescriptor;
import org.apache.flink.runtime.deployment.TaskDeploymentDescriptorFactory;
import org.apache.flink.runtime.executiongraph.ExecutionAttemptID;
import org.apache.flink.runtime.executiongraph.PartitionInfo;
import org.apache.flink.runtime.io.network.NettyShuffleEnvironment;
import org.apache.flink.runtime.io.network.faro.common.FaroDescriptor;
import org.apache.flink.runtime.io.network.faro.common.Settings;
import org.apache.flink.runtime.io.network.faro.common.Shim;
import org.apache.flink.runtime.io.network.partition.PartitionProducerStateProvider;
import org.apache.flink.runtime.io.network.partition.ResultPartition;
import org.apache.flink.runtime.io.network.partition.ResultPartitionID;
import org.apache.flink.runtime.io.network.partition.ResultPartitionType;
import org.apache.flink.runtime.io.network.partition.consumer.SingleInputGate;
import org.apache.flink.runtime.shuffle.NettyShuffleDescriptor;
import org.apache.flink.runtime.shuffle.ShuffleDescriptor;
import org.apache.flink.runtime.shuffle.ShuffleEnvironment;
import org.apache.flink.runtime.shuffle.ShuffleEnvironmentContext;
import org.apache.flink.runtime.shuffle.ShuffleIOOwnerContext;
import org.apache.flink.runtime.shuffle.UnknownShuffleDescriptor;
import org.apache.flink.runtime.taskmanager.Task;

/** A TaskManager's part: gives each task Faro's writers and gates for its blocking results. */
public final class FaroShuffleEnvironment
    implements ShuffleEnvironment<ResultPartition, SingleInputGate> {
  private final NettyShuffleEnvironment flinks;
  private final SharedClient client;

  /** The open gates of tasks that have started before all of their producers had finished. */
  private final Map<ExecutionAttemptID, List<FaroInputGate>> early = new ConcurrentHashMap<>();

  public FaroShuffleEnvironment(
      Settings settings, ShuffleEnvironmentContext context, NettyShuffleEnvironment flinks) {
    this.flinks = flinks;
    client = new SharedClient(settings, context.getScheduledExecutor());
    MetricGroup metrics = context.getParentMetricGroup().addGroup("Shuffle").addGroup("Faro");
    metrics.gauge("nativeMemoryBytes", (Gauge<Long>) client.keeper::memoryInUse);
    metrics.gauge("apps", (Gauge<Integer>) client::apps);
  }

  @Override
  public int start() throws IOException {
    client.keeper.get();
    return flinks.start();
  }

  @Override
  public ShuffleIOOwnerContext createShuffleIOOwnerContext(
      String name, ExecutionAttemptID attempt, MetricGroup metrics) {
    return new TaskScope(
        flinks.createShuffleIOOwnerContext(name, attempt, metrics), metrics, client);
  }

  @Override
  public List<ResultPartition> createResultPartitionWriters(
      ShuffleIOOwnerContext task, List<ResultPartitionDeploymentDescriptor> all) {
    List<ResultPartitionDeploymentDescriptor> others = new ArrayList<>(all);
    others.removeIf(it -> it.getShuffleDescriptor() instanceof FaroDescriptor);
    Iterator<ResultPartition> ofFlink =
        flinks.createResultPartitionWriters(task, others).iterator();
    List<ResultPartition> writers = new ArrayList<>();
    for (ResultPartitionDeploymentDescriptor it : all) {
      writers.add(
          it.getShuffleDescriptor() instanceof FaroDescriptor
              ? new FaroResultPartition(
                  (TaskScope) task, writers.size(), it, flinks.getResultPartitionManager())
              : ofFlink.next());
    }
    ((TaskScope) task).writers = writers;
    return writers;
  }

  /**
   * Flink numbers gates by their place in the list, so it gets an idle one in place of each of
   * Faro's.
   */
  @Override
  public List<SingleInputGate> createInputGates(
      ShuffleIOOwnerContext context,
      PartitionProducerStateProvider states,
      List<InputGateDeploymentDescriptor> all) {
    TaskScope task = (TaskScope) context;
    task.connect((Task) states);
    try {
      List<InputGateDeploymentDescriptor> forFlink = new ArrayList<>();
      for (InputGateDeploymentDescriptor it : all) {
        forFlink.add(isFaros(it) ? placeholder(it) : it);
      }
      List<SingleInputGate> gates =
          new ArrayList<>(flinks.createInputGates(task, states, forFlink));
      for (int at = 0; at < all.size(); at++) {
        if (forFlink.get(at) != all.get(at)) {
          gates.get(at).close();
          gates.set(at, newGate(task, at, all.get(at), states));
        }
      }
      if (!task.hasParts()) {
        Shim.addLegacyMetrics(flinks, task.metrics, task.writers, gates);
      }
      return gates;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** A gate that reads a persistent result may call it blocking too. */
  private static boolean isFaros(InputGateDeploymentDescriptor gate) {
    return gate.getConsumedPartitionType() == ResultPartitionType.BLOCKING
        && !(gate.getShuffleDescriptors()[0] instanceof NettyShuffleDescriptor);
  }

  private FaroInputGate newGate(
      TaskScope task,
      int index,
      InputGateDeploymentDescriptor shape,
      PartitionProducerStateProvider states) {
    FaroInputGate gate =
        new FaroInputGate(
            task, index, shape, new Inputs(shape), states, flinks.getNetworkBufferPool());
    if (!gate.isReady()) {
      ExecutionAttemptID id = task.getExecutionAttemptID();
      early.computeIfAbsent(id, none -> new CopyOnWriteArrayList<>()).add(gate);
      gate.getCloseFuture().thenRun(() -> early.remove(id));
    }
    return gate;
  }

  private static InputGateDeploymentDescriptor placeholder(InputGateDeploymentDescriptor gate)
      throws IOException {
    ShuffleDescriptor nobody = new UnknownShuffleDescriptor(new ResultPartitionID());
    TaskDeploymentDescriptorFactory.ShuffleDescriptorAndIndex[] channels = {
      new TaskDeploymentDescriptorFactory.ShuffleDescriptorAndIndex(nobody, 0)
    };
    return new InputGateDeploymentDescriptor(
        gate.getConsumedResultId(), gate.getConsumedPartitionType(), 0, channels);
  }

  @Override
  public boolean updatePartitionInfo(ExecutionAttemptID consumer, PartitionInfo partition)
      throws IOException, InterruptedException {
    if (!(partition.getShuffleDescriptor() instanceof FaroDescriptor)) {
      return flinks.updatePartitionInfo(consumer, partition);
    }
    for (FaroInputGate gate : early.getOrDefault(consumer, Collections.emptyList())) {
      gate.learn((FaroDescriptor) partition.getShuffleDescriptor());
    }
    return true;
  }

  @Override
  public void releasePartitionsLocally(Collection<ResultPartitionID> ids) {
    flinks.releasePartitionsLocally(ids);
  }

  @Override
  public Collection<ResultPartitionID> getPartitionsOccupyingLocalResources() {
    return flinks.getPartitionsOccupyingLocalResources();
  }

  @Override
  public void close() {
    client.keeper.close();
    flinks.close();
  }
}
