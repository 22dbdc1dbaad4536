// Package intake is the wing that reads the stream. This package decides what a message means:
// its effective time, its facts, or why it is rejected. The consumer, replay and dry runs all go
// through it. Package history folds a whole stream into the ledger.
package intake
