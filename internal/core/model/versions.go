package model

import (
	"reflect"
	"time"

	"github.com/oklog/ulid/v2"
)

// Since returns the versions that were the newest at some time from at on. An id is a ULID, and so
// has the time at which its version was written.
func (h *History) Since(at time.Time) []*Model {
	for i, m := range h.Versions {
		id, err := ulid.Parse(m.ID)
		if err != nil || id.Time() < ulid.Timestamp(at) {
			return h.Versions[:i+1]
		}
	}
	return h.Versions
}

// HasConditionsOf reports whether two versions define the same conditions.
func (m *Model) HasConditionsOf(other *Model) bool {
	return reflect.DeepEqual(m.conditions, other.conditions)
}
