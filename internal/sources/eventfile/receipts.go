package eventfile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// Rejections names the entries whose receipts say that they were rejected.
func Rejections(entries []Entry, receipts []events.Receipt) error {
	return checkEach(entries, func(i int) error {
		if receipts[i].Outcome != events.Rejected {
			return nil
		}
		return errors.New("rejected: " + receipts[i].Error)
	})
}

// Doubts names the entries that have a warning, and those that take access and were superseded.
func Doubts(entries []Entry, receipts []events.Receipt) error {
	return checkEach(entries, func(i int) error {
		var codes []string
		for _, warning := range receipts[i].Warnings.All() {
			codes = append(codes, string(warning.Code))
		}
		item := intake.Item{Event: entries[i].Event}
		switch {
		case len(codes) > 0:
			return fmt.Errorf("has a warning (%s): its message gives the remedy",
				strings.Join(codes, ", "))
		case receipts[i].Outcome == events.Superseded && item.TakesAccess():
			return errors.New("takes access, and newer facts outrank it: " +
				"if it should hold, send it with a new id and time")
		}
		return nil
	})
}

// Warnings returns a line for each warning on the entry's receipt.
func (e Entry) Warnings(receipt events.Receipt) []string {
	var lines []string
	for _, warning := range receipt.Warnings.All() {
		lines = append(lines, fmt.Sprintf("%s: warning: %s", e.Where, warning))
	}
	return lines
}
