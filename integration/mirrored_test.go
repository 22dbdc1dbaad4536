package integration

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func (s site) looksMirrored(want bool) {
	s.t.Helper()
	s.Eventually(func(t *assert.CollectT) {
		report := s.report()
		assert.Equal(t, want, len(report.Mirror.Copies) > 0)
		assert.Equal(t, !want, report.Healthy, report.Reasons)
	})
}

var quotedCommand = regexp.MustCompile("`tuplesync ([^`]+)`")

// followRemedy runs the commands that status names.
func (s site) followRemedy() {
	s.t.Helper()
	commands := quotedCommand.FindAllStringSubmatch(s.report().Mirror.Remedy, -1)
	require.NotEmpty(s.t, commands)
	for _, command := range commands {
		s.exits(0, command[1]+" --apply")
	}
}

func TestTheRemedyForAMirroredStoreWorks(t *testing.T) {
	t.Parallel()
	for _, policy := range driftPolicies {
		t.Run(policy, func(t *testing.T) {
			s := newSite(t)
			const direct = "user:carol reader data_source:x"
			s.Write(eveOnBase, eveOnSource, bobOnBase, bobOnSource, direct,
				"user:dan reader knowledge_base:y", "user:dan reader data_source:y")
			s.start("--drift", policy)
			s.looksMirrored(true)

			warnings := s.Send(rig.Now(rig.Revoke(eveOnBase)))[0].Warnings.All()
			require.Len(t, warnings, 1)
			assert.Contains(t, warnings[0].Message, eveOnSource)

			s.followRemedy()
			s.looksMirrored(false)
			s.Holds(link("x"), link("y"), bobOnBase, direct, "user:dan reader knowledge_base:y")
			assert.Zero(t, s.Send(rig.Now(rig.Revoke(bobOnBase)))[0].Warnings)
			assert.False(t, s.Allows(bobSearches))
			assert.True(t, s.Allows("user:dan can_read data_source:y"))
		})
	}
}

func TestAMirrorIsSeenBehindManyDirectGrants(t *testing.T) {
	s := newSite(t)
	s.Write(numbered("user:u%d reader data_source:direct", 0, 200)...)
	s.Write(eveOnBase, eveOnSource)
	s.start()
	s.looksMirrored(true)
}

func TestAMirrorIsSeenWhenAnApplicationStartsToWriteOne(t *testing.T) {
	s := newSite(t)
	s.Write("user:carol reader data_source:x")
	s.start()

	s.Apply(sharedWith("x", "user:bob"))
	s.looksMirrored(false)

	s.Write(eveOnBase, eveOnSource)
	s.looksMirrored(true)
	assert.Contains(t, strings.Join(s.report().Reasons, "\n"), "looks mirrored")
}
