package sandbox

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

func TestEmbeddedServersListenOnlyOnLoopback(t *testing.T) {
	for _, address := range []string{"127.0.0.1:4222", "localhost:0", "[::1]:8080"} {
		c := command{NATSListen: address, OpenFGAListen: address}
		assert.NoError(t, c.checkAddresses(), address)
	}
	// The check only reads the text, so nothing is looked up or opened.
	for _, address := range []string{"", ":4222", "0.0.0.0:4222", "[::]:4222", "127.0.0.1"} {
		c := command{NATSListen: address, OpenFGAListen: anyPort}
		assert.ErrorContains(t, c.checkAddresses(), "--nats-listen", address)
		c = command{NATSListen: anyPort, OpenFGAListen: address}
		assert.ErrorContains(t, c.checkAddresses(), "--openfga-listen", address)
	}
}

func TestOnceForgetsRealServersAndFixedPorts(t *testing.T) {
	c := &command{Once: "events.yaml", NATSListen: "127.0.0.1:4222"}
	c.Rules = "my-rules.yaml"
	c.NATS.URL = "real"
	c.OpenFGA.URL = "real"
	c.MongoDB.URI = "real"
	c.Outbox.Collection = "outbox"
	c.useThrowawaySettings()

	s := newRunning(c, terminal.Console{})
	assert.False(t, s.realNATS)
	assert.False(t, s.realOpenFGA)
	assert.Zero(t, c.MongoDB)
	assert.Zero(t, c.Outbox)
	assert.True(t, c.NoTracing)
	assert.Empty(t, c.HTTP.ReadToken)
	assert.Equal(t, "my-rules.yaml", c.Rules)
	for _, address := range []string{c.NATSListen, c.OpenFGAListen, c.HTTP.Listen} {
		assert.Equal(t, anyPort, address)
	}
}

func TestOnlyTheEmbeddedStoreIsEnforcedUnasked(t *testing.T) {
	policy := func(url string, given drift.Policy) drift.Policy {
		c := &command{}
		c.OpenFGA.URL = url
		c.Drift.Policy = given
		return newRunning(c, terminal.Console{}).Drift.Policy
	}
	assert.Equal(t, drift.Enforce, policy("", ""))
	assert.Equal(t, drift.Report, policy("real", ""))
	assert.Equal(t, drift.Enforce, policy("real", drift.Enforce))
}

func TestOnlyATokenMadeForTheRunMayBeShown(t *testing.T) {
	s := newRunning(&command{}, terminal.Console{})
	assert.NotEmpty(t, s.ownToken)
	assert.Equal(t, s.ownToken, s.HTTP.ReadToken)

	c := &command{}
	c.HTTP.ReadToken = "the-users"
	s = newRunning(c, terminal.Console{})
	assert.Empty(t, s.ownToken)
	assert.Equal(t, "the-users", s.HTTP.ReadToken)
}

func TestADataDirectoryTakesOneSandboxAtATime(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	unlock, err := lock(dir)
	require.NoError(t, err)
	_, err = lock(dir)
	assert.ErrorContains(t, err, "another sandbox is using "+dir)
	unlock()
	unlock, err = lock(dir)
	require.NoError(t, err)
	unlock()
}

func TestAQuestionHasThreeWords(t *testing.T) {
	key, err := (&command{Ask: " user:anne  member team:a "}).question()
	require.NoError(t, err)
	assert.Equal(t, tuple.Key{User: "user:anne", Relation: "member", Object: "team:a"}, key)

	key, err = (&command{}).question()
	require.NoError(t, err)
	assert.Zero(t, key)

	_, err = (&command{Ask: "user:anne member"}).question()
	assert.ErrorContains(t, err, "in one pair of quotes")
}

func TestAChangedConditionShowsAsARemovalAndAnAddition(t *testing.T) {
	member := func(user string) tuple.Stored {
		return tuple.Stored{Key: tuple.Key{User: user, Relation: "member", Object: "team:a"}}
	}
	anne, bob, carl := member("user:anne"), member("user:bob"), member("user:carl")
	limitedBob := bob
	limitedBob.Condition = `{"name":"until"}`
	before := []tuple.Stored{anne, bob}
	after := []tuple.Stored{anne, limitedBob, carl}
	assert.Equal(t, []tuple.Stored{limitedBob, carl}, without(after, before))
	assert.Equal(t, []tuple.Stored{bob}, without(before, after))
	assert.Equal(t, `user:bob member team:a with {"name":"until"}`, tupleAsText(limitedBob))
}
