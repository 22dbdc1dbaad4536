package eventfile_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
)

const (
	first  = `{"type": "datasource-deleted", "data": {"datasource_id": "007"}}`
	second = `{"type": "team-membership-changed", ` +
		`"data": {"team": "café", "members": [], "complete": true}}`
	inYAML = "- type: datasource-deleted\n  data: {datasource_id: 007}\n" +
		"- type: team-membership-changed\n  specversion: 1.0\n" +
		"  data: {team: café, members: [], complete: true}\n"
)

func read(text string) ([]eventfile.Entry, error) {
	return eventfile.Read([]string{"-"}, strings.NewReader(text), "test")
}

func TestEveryFormReadsAlikeHoweverItIsSaved(t *testing.T) {
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
		return func(text string) string {
			encoded, err := unicode.UTF16(order, mark).NewEncoder().String(text)
			require.NoError(t, err)
			return encoded
		}
	}
	emptied := events.TeamMembershipChanged{
		Team:     "café",
		Members:  []events.Member{},
		Complete: true,
	}
	for _, text := range []string{
		first + "\n\n" + second + "\n", "[\n" + first + ",\n" + second + "\n]", inYAML,
		"# a comment\n---\n" + first + "\n---\n" + second + "\n---\n",
	} {
		for _, save := range []func(string) string{
			strings.TrimSpace,
			strings.NewReplacer("\n", "\r\n").Replace,
			strings.NewReplacer("\n", "\r").Replace,
			func(text string) string { return "\ufeff\n" + text },
			utf16(unicode.LittleEndian, unicode.UseBOM),
			utf16(unicode.BigEndian, unicode.UseBOM),
			utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		} {
			entries, err := read(save(text))
			require.NoError(t, err, "%q", save(text))
			require.Len(t, entries, 2)
			assert.Equal(t, events.DatasourceDeleted{DatasourceID: "007"}, entries[0].Data)
			assert.Equal(t, emptied, entries[1].Data)
			assert.True(t, entries[0].Time.Before(entries[1].Time))
			assert.NotEqual(t, entries[0].ID, entries[1].ID)
		}
	}
}

func TestABadLineIsNamed(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{
			first + "\n\n" + `{"type": "datasource-deleted", "data": {` + "\n" + second,
			"stdin:3: the event that starts here is not valid JSON",
		},
		{"[\n" + first + ",\n\n  7\n]", "stdin:4: event is the number 7"},
		{"[" + first + ",\n", "not valid JSON"},
		{first + "\n{\"type\": \"x\"}\n{}", "stdin:3: type is missing"},
		{first + "\n\"caf\xe9\"", "stdin:2: the text is not UTF-8"},
		{"\xff\xfe{\x00\"", "cut short"},
		{inYAML + "- type: x\n\tdata: 1", "this is not valid YAML"},
		{
			inYAML + "  time: 2026-03-01T10:00:00",
			`stdin:3: time "2026-03-01T10:00:00" is not a time with a zone`,
		},
		{"type: a\ndata: {}\ntype: b", `the key "type" comes again on line 3`},
		{"data: &loop [*loop, *loop]", "past the limits"},
		{"\n \n", "there are no events"},
		{strings.Repeat(`{"type": "x"}`+"\n", 25), "and 5 more"},
	} {
		_, err := read(c.text)
		assert.ErrorContains(t, err, c.want, "%q", c.text)
	}
}

func TestAnUntimedEventWithItsOwnIDLeavesAllUntimed(t *testing.T) {
	named := `{"id": "mine", "type": "datasource-deleted", "data": {"datasource_id": "x"}}`
	entries, err := read(first + "\n" + named)
	require.NoError(t, err)
	require.Len(t, entries, 2)
	assert.Zero(t, entries[0].Time)
	assert.Zero(t, entries[1].Time)
	assert.Equal(t, "mine", entries[1].ID)
	assert.Equal(t, "test", entries[1].Source)
}

func TestOnlyASupersededRemovalIsInDoubt(t *testing.T) {
	creation := `{"type": "datasource-created", "data": {"datasource_id": "x"}}`
	entries, err := read(creation + "\n" + first)
	require.NoError(t, err)
	receipts := []events.Receipt{{Outcome: events.Superseded}, {Outcome: events.Superseded}}
	require.NoError(t, eventfile.Rejections(entries, receipts))
	assert.EqualError(t, eventfile.Doubts(entries, receipts), "stdin:2: takes access, "+
		"and newer facts outrank it: if it should hold, send it with a new id and time")
}
