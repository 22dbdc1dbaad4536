package audit

import (
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

// Warning is a warning on a receipt, with its event.
type Warning struct {
	events.Warning
	EventID string    `json:"event_id"`
	Source  string    `json:"source"`
	Type    string    `json:"type"`
	Time    time.Time `json:"time"`
}

// Warn logs a warning and keeps it to show, since most publishers wait for no receipt.
func (t *Trail) Warn(event events.Event, warning events.Warning) {
	t.log.Warn().
		Str("code", string(warning.Code)).
		Str("event_id", event.ID).
		Str("event_source", event.Source).
		Str("type", event.Type()).
		Str("warning", warning.Message).
		Msg("a removal has a warning")

	t.mu.Lock()
	defer t.mu.Unlock()
	t.warnings = append(t.warnings, Warning{
		Warning: warning,
		EventID: event.ID,
		Source:  event.Source,
		Type:    event.Type(),
		Time:    time.Now(),
	})
	t.warnings = slices.Delete(t.warnings, 0, max(len(t.warnings)-kept, 0))
}

// Warnings returns the last few, oldest first.
func (t *Trail) Warnings() []Warning {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.warnings)
}
