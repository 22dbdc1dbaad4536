// Package upkeep is the wing for work that no event starts: finding and repairing drift, changing
// the rules, removing expired tuples, and compacting the ledger.
package upkeep
