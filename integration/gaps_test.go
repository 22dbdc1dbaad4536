package integration

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const eveIsAdmin = "user:eve admin organization:caipe"

// streamLosses are the ways to lose the two events that follow the backup in restoreWithGap.
var streamLosses = map[string]func(site) error{
	"purged": func(s site) error { return s.eventStream().Purge(s.t.Context()) },
	"purged by subject": func(s site) error {
		subject := s.Broker.EventSubject(events.TypeGrantChanged)
		return s.eventStream().Purge(s.t.Context(), jetstream.WithPurgeSubject(subject))
	},
	"deleted one by one": func(s site) error {
		require.NoError(s.t, s.eventStream().DeleteMsg(s.t.Context(), 4))
		return s.eventStream().DeleteMsg(s.t.Context(), 5)
	},
	"recreated": func(s site) error {
		config := s.eventStream().CachedInfo().Config
		require.NoError(s.t, s.Broker.JS.DeleteStream(s.t.Context(), config.Name))
		_, err := s.Broker.JS.CreateStream(s.t.Context(), config)
		return err
	},
}

// restoreWithGap leaves a ledger that has missed a revoke from eve and a grant to bob.
// So it still wants eve's tuple, and takes bob's for ended.
func restoreWithGap(s site, lose func(site) error) {
	replica := s.start()
	s.Apply(rig.Roles("a", events.RoleNone, "user:nobody"), rig.Grant(eveIsAdmin), rig.Revoke(bob))
	replica.finish()
	restore := s.backUpLedger()

	replica = s.start()
	s.Apply(rig.Revoke(eveIsAdmin), rig.Grant(bob))
	replica.finish()

	require.NoError(s.t, lose(s))
	restore()
}

func TestARestoredLedgerWithAGapRepairsNothingUntilThatIsAccepted(t *testing.T) {
	t.Parallel()
	for name, lose := range streamLosses {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			restoreWithGap(s, lose)

			for _, command := range []string{
				"replay --apply", "repair --apply", "repair --apply --rules caipe-mirror",
			} {
				assert.Contains(t, s.exits(3, command).Err, "--accept-gap")
				s.Holds(bob)
			}
			s.exits(3, "repair --accept-gap")
			assert.NotEmpty(t, s.report().Gap, "a plan accepts nothing")

			replica := s.start()
			s.Apply(rig.Revoke(eveIsAdmin), rig.Grant(bob))
			replica.finish()
			s.exits(0, "repair --apply --accept-gap")
			s.exits(0, "replay --apply")
			s.Holds(bob)
			assert.Empty(t, s.report().Gap, "a gap is accepted once")
		})
	}
}

func TestNoDriftPolicyActsOnALedgerWithAGap(t *testing.T) {
	t.Parallel()
	for name, lose := range streamLosses {
		policies := []string{"enforce"}
		// Once a gap is seen, how it came about makes no difference to a policy.
		if name == "purged" {
			policies = driftPolicies
		}
		for _, policy := range policies {
			t.Run(name+"/"+policy, func(t *testing.T) {
				s := newSite(t)
				restoreWithGap(s, lose)

				replica := s.start("--drift", policy, "--drift-interval", "1s")
				s.Eventually(func(t *assert.CollectT) {
					report := s.report()
					assert.NotEmpty(t, report.Gap)
					assert.False(t, report.Healthy)
					assert.NotZero(t, report.Drift.At, "the store has been compared")
				})
				s.Apply(rig.Grant(anne))
				replica.finish()
				s.Holds(anne, bob)
			})
		}
	}
}

func TestBackfillsAndANewStoreWaitForAGapToBeAccepted(t *testing.T) {
	t.Parallel()
	for name, lose := range streamLosses {
		t.Run(name+"/backfill", func(t *testing.T) {
			s := newSite(t)
			restoreWithGap(s, lose)
			s.Write("user:carl reader knowledge_base:x")

			for _, command := range []string{"backfill tuples --apply", "backfill links --apply"} {
				assert.Contains(t, s.exits(1, command).Err, "history is missing")
			}
			s.Holds(bob, "user:carl reader knowledge_base:x")
		})
		t.Run(name+"/new store", func(t *testing.T) {
			s := newSite(t)
			restoreWithGap(s, lose)
			old := s.Store.ID
			s.Store = s.CreateStore()
			s.WriteModel(modelfile.Sample)

			refused := s.exits(3, "replay --new-store --apply --store-id "+s.Store.ID)
			assert.Contains(t, refused.Err, "--accept-gap")
			s.Holds()
			s.exits(0, "status --store-id "+old)
		})
	}
}

// An event can make the worker look at eve's tuple again. The worker must not then write it
// from a ledger that lacks her revoke.
func TestABareEventBringsNothingBackDuringAGap(t *testing.T) {
	s := newSite(t)
	const eve = "user:eve reader knowledge_base:x"
	bare := events.DatasourceCreated{DatasourceID: "x"}
	replica := s.start()
	s.Apply(bare, rig.Grant(eve))
	replica.finish()
	restore := s.backUpLedger()
	replica = s.start()
	s.Apply(rig.Revoke(eve))
	replica.finish()
	require.NoError(t, s.eventStream().Purge(t.Context()))
	restore()

	s.start()
	s.Apply(bare, rig.Grant("user:bob reader knowledge_base:x"))
	s.Holds(link("x"), "user:bob reader knowledge_base:x")
}
