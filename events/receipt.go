package events

import (
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Outcome is what became of an event.
type Outcome string

// The outcomes.
const (
	Applied Outcome = "applied"
	// Superseded means that newer facts outrank everything the event said.
	Superseded Outcome = "superseded"
	Rejected   Outcome = "rejected"
)

// Receipt answers an event once OpenFGA has its tuples and its cache-bust is out.
type Receipt struct {
	ID      string  `json:"id"`
	Outcome Outcome `json:"outcome"`
	Error   string  `json:"error,omitempty"`
	// Warnings says where an event that takes access did less, or far more, than it seems to.
	Warnings Warnings `json:"warnings,omitzero"`
}

// WarningCode is the kind of a Warning.
type WarningCode string

// The codes.
const (
	// NewerKept means that tuples stay, because their facts are timed after the event.
	NewerKept WarningCode = "newer-kept"
	// StillGranted means that the removal took effect, and something else gives the same access.
	StillGranted WarningCode = "still-granted"
	// NothingMatched means that neither the ledger nor the store had anything to remove.
	NothingMatched WarningCode = "nothing-matched"
	// ManyRemoved means that a complete list ended most of what its origin had there.
	ManyRemoved WarningCode = "many-removed"
)

// WarningCodes lists every code.
func WarningCodes() []WarningCode {
	return []WarningCode{NewerKept, StillGranted, NothingMatched, ManyRemoved}
}

// Warning is one thing that a publisher should know about its event.
type Warning struct {
	Code WarningCode `json:"code"`
	// Message names a tuple, the reason and the remedy.
	Message string `json:"message"`
}

func (w Warning) String() string { return string(w.Code) + ": " + w.Message }

// Warnings is a list of Warning, and the zero value is the empty one. It is not a
// slice, so that receipts can be compared with == and be the keys of a map.
type Warnings struct {
	encoded string
}

// NewWarnings makes a list.
func NewWarnings(all ...Warning) Warnings {
	if len(all) == 0 {
		return Warnings{}
	}
	encoded, _ := json.Marshal(all, jsontext.AllowInvalidUTF8(true)) // Text always encodes.
	return Warnings{encoded: string(encoded)}
}

// All returns the warnings, or nil where there are none.
func (w Warnings) All() []Warning {
	if w.IsZero() {
		return nil
	}
	var all []Warning
	_ = json.Unmarshal([]byte(w.encoded), &all) // NewWarnings encoded it.
	return all
}

// IsZero reports whether there are none.
func (w Warnings) IsZero() bool { return w.encoded == "" }

// MarshalJSON writes an array.
func (w Warnings) MarshalJSON() ([]byte, error) {
	if w.IsZero() {
		return []byte("[]"), nil
	}
	return []byte(w.encoded), nil
}

// UnmarshalJSON reads an array.
func (w *Warnings) UnmarshalJSON(body []byte) error {
	var all []Warning
	if err := json.Unmarshal(body, &all); err != nil {
		return fmt.Errorf("read a receipt's warnings: %w", err)
	}
	*w = NewWarnings(all...)
	return nil
}
