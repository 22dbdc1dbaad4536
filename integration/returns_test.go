package integration

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/testkit/machine"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// These are the faults that the state machine found in the commands, each by itself.

func installed(t *testing.T, preset string, tuples ...string) *installation {
	t.Parallel()
	s := newInstallation(t)
	s.Install(preset, tuples)
	return s
}

func TestARestartedReplicaAdoptsNoWriteOfTheFormerRules(t *testing.T) {
	s := installed(t, "caipe-mirror")
	restore := s.BackUp()
	s.Apply(rig.Grant("user:a read knowledge_base:x"))
	interrupted := s.Repair(machine.Repair{Rules: "caipe", Stop: machine.BeforeDeletes})
	require.Equal(t, 1, interrupted.Code)

	// The backup has the watch's place from before the write,
	// so the next replica comes across that write in the feed.
	s.policy = "adopt"
	s.Rebuild(restore, false)
	s.worker.Counts(`tuplesync_direct_changes_total{kind="lingering"}`, 1)
	s.Drained()
	s.Exits(0, "repair --apply")
	s.Holds("user:a reader knowledge_base:x", link("x"))
}

func TestABackfillWaitsForAChangeOfRules(t *testing.T) {
	s := installed(t, "caipe", "user:a reader agent:z")
	require.Equal(t, 1, s.Repair(machine.Repair{Rules: "caipe-0.6", Stop: machine.UnderBoth}).Code)

	refused := s.Exits(1, "backfill tuples --apply")
	assert.Contains(t, refused.Err, "a change of rules is under way")

	s.Exits(0, "repair --apply")
	s.Exits(0, "backfill tuples --apply")
}

func TestABackfillAdoptsNothingWhoseCopyWouldGiveAccessBack(t *testing.T) {
	const foreign = "user:a reader knowledge_base:x"
	s := installed(t, "caipe-mirror", foreign)
	s.Apply(rig.Grant("user:a manage data_source:x"), rig.Revoke("user:a manage data_source:x"))

	out := s.Exits(0, "backfill tuples --apply").Out
	assert.Contains(t, out, "could give back what an event took")
	s.Exits(0, "repair --apply")
	s.Holds(foreign)
}

func TestABackfillThatFollowsAPurgeReachesTheStream(t *testing.T) {
	s := installed(t, "caipe", "user:a reader agent:z")
	s.Exits(0, "backfill tuples --apply")
	s.Look()
	s.Purge()
	s.Rebuild(nil, false)
	s.Exits(0, "repair --apply --accept-gap")

	s.Exits(0, "backfill tuples --apply")

	assert.Len(t, s.Look().Arrivals, 1)
}

func TestAChangeOfRulesLeavesNothingForARollForwardToGiveBack(t *testing.T) {
	s := installed(t, "caipe-0.6")
	s.Apply(createdBy("x", "user:a"))
	s.Exits(0, "repair --apply --rules tenant-corpus")
	s.Write(link("x"))
	s.Apply(rig.Grant("user:a reader data_source:x"), rig.Revoke("user:a reader data_source:x"))

	s.SetModel(oracle.Model{Unlinked: true})
	s.Exits(0, "repair --apply --rules caipe-mirror")
	s.SetModel(oracle.Model{})

	assert.False(t, s.Allows("user:a can_read data_source:x"))
}
