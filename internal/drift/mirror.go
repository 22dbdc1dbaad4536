package drift

import (
	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

// Mirror is the sign that a store repeats tuples which the rules pass on through a link.
// A revoke then leaves the copy, which is foreign.
type Mirror struct {
	// Copies has a few of them, and is empty unless the store looks mirrored.
	Copies []tuple.Key `json:"copies,omitzero"`
	Remedy string      `json:"remedy,omitempty"`
}

// MirrorNote is in the ledger.
const MirrorNote = ledger.Note[Mirror]("mirror")
