// Package upkeep is the wing for work that no event starts: finding and repairing drift, changing
// the rules, and compacting the ledger.
package upkeep
