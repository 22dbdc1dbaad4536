// Package testkit is the wing for tests and benchmarks alone: real servers, faults to put between
// them, and an oracle. No program imports it.
package testkit
