/**
 * Faro's plugin for Spark, on top of the Java client in {@code faro.client}. This package has the
 * classes that Spark loads by name, and the checks that they make at start-up. Each package in
 * this list uses only those that follow it:
 *
 * <ul>
 *   <li>{@code write} turns a map task's records into bytes, and {@code read} turns bytes into a
 *       reduce task's records.
 *   <li>{@code task} gives both of them the executor's client, and what the driver knows.
 *   <li>{@code driver} opens the app, plans and removes its shuffles, recovers from lost data, and
 *       decides when to fall back.
 *   <li>{@code cache} turns a cached DataFrame into a shuffle.
 *   <li>{@code settings} reads Spark's conf, and changes some of its defaults.
 *   <li>{@code compat} hides what differs between Spark's lines, or is private to Spark.
 * </ul>
 *
 * <p>Classes are public so that these packages can use each other. Only the names of the two shuffle
 * managers are promised to users.
 */
package org.apache.spark.shuffle.faro;
