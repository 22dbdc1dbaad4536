// Package apply is the wing that follows the merge. It makes the store's tuples match the ledger,
// and finds out where a removal did less than it seems to.
package apply
