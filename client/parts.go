package client

import (
	"slices"

	"github.com/tuplesync/tuplesync/events"
)

// splitAll returns what is sent for each event: the event itself, or the parts of a long list.
func splitAll(all []events.Event) ([][]events.Event, error) {
	split := make([][]events.Event, len(all))
	for i, event := range all {
		parts, err := events.Split(event)
		if err != nil {
			return nil, err
		}
		split[i] = parts
	}
	return split, nil
}

// joinReceipts answers for a whole list. While a part has no receipt, neither has the list, unless
// another part was rejected.
func joinReceipts(id string, parts []events.Receipt) events.Receipt {
	if len(parts) == 1 {
		return parts[0]
	}
	whole := events.Receipt{ID: id, Outcome: events.Superseded}
	var warnings []events.Warning
	for _, part := range parts {
		switch part.Outcome {
		case events.Rejected:
			part.ID = id
			return part
		case events.Applied:
			whole.Outcome = events.Applied
		}
		for _, warning := range part.Warnings.All() {
			sameCode := func(other events.Warning) bool { return other.Code == warning.Code }
			if !slices.ContainsFunc(warnings, sameCode) {
				warnings = append(warnings, warning)
			}
		}
	}
	if slices.Contains(parts, events.Receipt{}) {
		return events.Receipt{}
	}
	whole.Warnings = events.NewWarnings(warnings...)
	return whole
}
