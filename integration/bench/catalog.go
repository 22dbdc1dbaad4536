package main

import (
	"fmt"
	"slices"
	"strings"
)

// group is some rows that share a baseline or a set-up. Its measure runs the chosen ones.
type group struct {
	name    string
	rows    []string
	measure func(*bench)
}

// catalog lists the groups in the order that they run. "ledger" must come before "million", which
// uses its bytes a fact, and would raise the peak memory that it reports for NATS.
func catalog() []group {
	shared := []string{
		"one-by-one", "memberships", "replicas", "one-team", "mix", "grants", "churn",
	}
	pinned := []string{"pinned-memberships", "pinned-mix", "pinned-grants"}
	questions := []string{"question-size", "explain-million", "beside-review"}
	return []group{
		{"throughput", shared, (*bench).sharedThroughput},
		{"pinned", pinned, (*bench).pinnedThroughput},
		{"latency", []string{"idle"}, (*bench).idle},
		{"removal", []string{"saturated", "beside-deletion", "beside-failing"}, (*bench).removals},
		{"expiry", []string{"mass-expiry"}, (*bench).massExpiry},
		{"recheck", []string{"late-write"}, (*bench).lateWrite},
		{"mapping", []string{"mapped-http", "mapped-stream"}, (*bench).mapping},
		{"scope", []string{"cached-scope"}, (*bench).scope},
		{"visibility", []string{"visibility-cedar", "visibility-opa"}, (*bench).visibility},
		{"store-size", []string{"size-postgres", "size-sqlite"}, (*bench).storeSize},
		{"holders", []string{"creators", "owners"}, (*bench).holders},
		{"ledger", []string{"facts", "repair"}, (*bench).ledger},
		{"million", []string{"million-removal", "million-memory"}, (*bench).million},
		{"questions", questions, (*bench).questions},
		{"compaction", []string{"untimed"}, (*bench).untimed},
	}
}

func (g group) anyOf(chosen map[string]bool) bool {
	return slices.ContainsFunc(g.rows, func(row string) bool { return chosen[row] })
}

func catalogText() string {
	var lines []string
	for _, g := range catalog() {
		lines = append(lines, "  "+g.name+": "+strings.Join(g.rows, ", "))
	}
	return strings.Join(lines, "\n")
}

// choose returns the rows that a list of groups and rows names. The empty list names all.
func choose(list string) (map[string]bool, error) {
	chosen := map[string]bool{}
	for name := range strings.SplitSeq(list, ",") {
		known := false
		for _, g := range catalog() {
			for _, row := range g.rows {
				if list == "" || name == g.name || name == row {
					chosen[row] = true
					known = true
				}
			}
		}
		if !known {
			const message = "-only names %q, which is none of these groups and rows:\n%s"
			return nil, fmt.Errorf(message, name, catalogText())
		}
	}
	return chosen, nil
}
