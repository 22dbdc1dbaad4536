package eventfile_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func TestALongListIsSplitWhereItStands(t *testing.T) {
	const members = 70_000
	var text strings.Builder
	text.WriteString("- type: team-membership-changed\n  data:\n")
	text.WriteString("    team: a\n    complete: true\n    members:\n")
	for i := range members {
		fmt.Fprintf(&text, "    - {subject: 'user:%d', role: member}\n", i)
	}
	text.WriteString("- " + first)

	entries, err := read(text.String())
	require.NoError(t, err)
	parts, after := entries[:len(entries)-1], entries[len(entries)-1]
	total := 0
	for i, part := range parts {
		assert.Equal(t, fmt.Sprintf("stdin:1 (part %d of %d)", i+1, len(parts)), part.Where)
		assert.Equal(t, parts[0].Time, part.Time)
		total += len(part.Data.(events.TeamMembershipChanged).Members)
	}
	assert.Equal(t, members, total)
	assert.True(t, after.Time.After(parts[0].Time))
}

func TestAPartInYAMLHasNumbers(t *testing.T) {
	entries, err := read("type: grants-set\ntime: 2026-03-01T10:00:00Z\n" +
		"data: {resource: 'document:a', grants: {viewer: []}, part: {number: 1, count: 2}}")
	require.NoError(t, err)
	assert.Equal(t, events.Part{Number: 1, Count: 2}, entries[0].Data.(events.GrantsSet).Part)
}
