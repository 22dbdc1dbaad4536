package worker

import (
	"testing"
	"time"

	"github.com/alecthomas/kong"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
)

// defaultSettings are those of a command line with no flags, whatever the environment holds.
func defaultSettings(t *testing.T) Settings {
	var settings Settings
	parser, err := kong.New(&settings, terminal.Defaults)
	require.NoError(t, err)
	for _, flag := range parser.Model.Flags {
		flag.Tag.Envs = nil
	}
	_, err = parser.Parse(nil)
	require.NoError(t, err)
	return settings
}

func TestANewWorkerDescribesItselfBeforeItHasAServer(t *testing.T) {
	w, err := New(defaultSettings(t), zerolog.Nop())
	require.NoError(t, err)
	assert.False(t, w.Ready())
	assert.Nil(t, w.mongoDB)

	replica := w.describe()
	assert.NotEmpty(t, replica.ID)
	assert.Equal(t, "caipe", replica.Rules.Name)
	assert.EqualValues(t, "report", replica.Policy)
	assert.Equal(t, new(false), replica.SyncsMongo)
}

func TestABadSettingIsNamed(t *testing.T) {
	for _, c := range []struct {
		says  string
		spoil func(*Settings)
	}{
		{"TUPLESYNC_STREAM_REPLICAS", func(s *Settings) { s.Topology.Replicas = 0 }},
		{"TUPLESYNC_DRIFT", func(s *Settings) { s.Drift.Policy = "ignore" }},
		{"a.b", func(s *Settings) { s.NATS.Namespace = "a.b" }},
		{"no-such-rules", func(s *Settings) { s.Rules = "no-such-rules" }},
		{"OPENFGA_HTTP", func(s *Settings) { s.OpenFGA.URL = "no scheme" }},
		{"TUPLESYNC_READ_TOKEN", func(s *Settings) { s.HTTP.ReadToken = "two words" }},
		{"TUPLESYNC_TLS_CERT", func(s *Settings) { s.HTTP.KeyFile = "key.pem" }},
		{"MONGODB_URI", func(s *Settings) { s.MongoSync.Interval = time.Minute }},
		{"MONGODB_URI", func(s *Settings) { s.Outbox.Collection = "outbox" }},
	} {
		settings := defaultSettings(t)
		c.spoil(&settings)
		_, err := New(settings, zerolog.Nop())
		assert.ErrorContains(t, err, c.says)
	}
}

func TestANotedModelCountsOnlyForItsOwnStore(t *testing.T) {
	live := modelMark("S1", "M2")
	for noted, want := range map[string]bool{
		"":      false,
		"S1 M1": false,
		"S1 M2": true,
		"S1 M3": true,
		"S2 M3": false,
	} {
		assert.Equal(t, want, hasReached(noted, live, "S1"), noted)
	}
}
