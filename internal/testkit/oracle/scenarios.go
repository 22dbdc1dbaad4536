package oracle

import (
	"encoding/json"
	"errors"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/tuplesync/tuplesync/events"
)

// Shared returns the path of one of CAIPE's own models or cases, which are kept beside the
// repository and not in it. It skips the test where they are absent.
func Shared(t testing.TB, name string) string {
	t.Helper()
	_, here, _, _ := runtime.Caller(0)
	path := filepath.Join(filepath.Dir(here), "..", "..", "..", "..", "shared", name)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		t.Skipf("../shared/%s is not there", name)
	}
	return path
}

// Scenario is some events, and what must follow from them in any order.
type Scenario struct {
	Name                    string
	Events                  []events.Event
	Tuples, Allowed, Denied []string
}

// Scenarios reads CAIPE's cases.
func Scenarios(t testing.TB) []Scenario {
	t.Helper()
	text, err := os.ReadFile(Shared(t, "cases/scenarios.json"))
	if err != nil {
		t.Fatal(err)
	}
	var scenarios []Scenario
	if err := json.Unmarshal(text, &scenarios); err != nil {
		t.Fatal(err)
	}
	return scenarios
}

// Orders yields every order of some events.
func Orders(history []events.Event) iter.Seq[[]events.Event] {
	return func(yield func([]events.Event) bool) {
		if len(history) <= 1 {
			yield(history)
			return
		}
		for i := range history {
			for rest := range Orders(slices.Concat(history[:i], history[i+1:])) {
				if !yield(slices.Concat(history[i:i+1], rest)) {
					return
				}
			}
		}
	}
}
