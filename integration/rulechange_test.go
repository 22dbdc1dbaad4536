package integration

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const (
	eveOnBase, eveOnSource = "user:eve reader knowledge_base:x", "user:eve reader data_source:x"
	bobOnBase, bobOnSource = "user:bob reader knowledge_base:x", "user:bob reader data_source:x"
	eveSearches            = "user:eve can_read data_source:x"
	bobSearches            = "user:bob can_read data_source:x"
	underMirror            = "--rules=caipe-mirror"
)

type rulesPlan struct{ Missing, Gains, Losses, Withheld, Blocked []tuple.Key }

func (s site) planRules(rules string) (found rulesPlan) {
	s.t.Helper()
	out := s.exits(3, "repair --output json", "--rules", rules).Out
	require.NoError(s.t, json.Unmarshal([]byte(out), &found))
	return found
}

func (s site) changeRules(rules string) {
	s.t.Helper()
	s.exits(0, "repair --apply", "--rules", rules)
}

// applyUnder sends events to a replica that runs only for them.
func (s site) applyUnder(rules string, all ...events.Data) {
	s.t.Helper()
	replica := s.start("--rules", rules)
	s.Apply(all...)
	replica.finish()
}

// ownersManage writes rules under which an owner is a manager, and no longer an owner.
func ownersManage(t *testing.T) string {
	return edited(t, "rules/caipe.yaml",
		"name: caipe", "name: ours",
		"  owner:\n    - user owner", "  owner:\n    - user manager",
	)
}

// creatorsIngest writes rules under which a creator is an ingestor, and no longer an owner.
func creatorsIngest(t *testing.T) string {
	return edited(t, "rules/caipe.yaml",
		"name: caipe", "name: ours",
		"  creator:\n    - user owner", "  creator:\n    - user ingestor",
	)
}

func TestAStaleVariableNeverChangesTheRulesBack(t *testing.T) {
	s := newSite(t)
	s.applyUnder("caipe-mirror", rig.Grant(bobOnBase))
	stale := s.with("TUPLESYNC_RULES=caipe-mirror")
	stale.changeRules("caipe")

	for _, command := range []string{
		"repair", "repair --apply", "replay --apply", "backfill tuples --apply",
	} {
		assert.Contains(t, stale.exits(0, command).Err, "update TUPLESYNC_RULES", command)
		s.Holds(link("x"), bobOnBase)
	}
	refused := stale.exits(1, "backfill tuples --apply", underMirror)
	assert.Contains(t, refused.Err, "change them first")

	replica := stale.start("--drift", "enforce")
	replica.says("update TUPLESYNC_RULES")
	s.Apply(rig.Grant(eveOnBase), rig.Revoke(eveOnBase))
	replica.finish()
	s.loseLedger()
	stale.exits(0, "replay --apply")
	s.Holds(link("x"), bobOnBase)

	stale.exits(0, "replay --apply", underMirror)
	s.Holds(bobOnBase, bobOnSource)
	s.with("TUPLESYNC_RULES=caipe").exits(0, "repair --apply")
	s.Holds(bobOnBase, bobOnSource)
}

func TestTheVariableChangesToRulesThatAreNew(t *testing.T) {
	s := newSite(t)
	s.applyUnder("caipe-mirror", rig.Grant(bobOnBase))
	s.with("TUPLESYNC_RULES=caipe").exits(0, "repair --apply")
	s.Holds(link("x"), bobOnBase)
}

func TestALostOrRestoredLedgerKeepsAChangeOfRules(t *testing.T) {
	t.Parallel()
	for _, fate := range []string{"lost", "restored"} {
		for _, first := range []string{"replay", "replica"} {
			t.Run(fate+"/"+first, func(t *testing.T) {
				s := newSite(t)
				ours := creatorsIngest(t)
				s.applyUnder("caipe", createdBy("x", "user:eve"))
				befall := map[string]func(){
					"lost":     s.loseLedger,
					"restored": s.backUpLedger(),
				}[fate]
				assert.Contains(t, s.planRules(ours).Losses, rig.Key(eveSearches))
				s.changeRules(ours)
				befall()

				if first == "replica" {
					s.start("--drift", "enforce").finish()
				}
				s.exits(0, "replay --apply")
				s.Holds(link("x"), "user:eve ingestor knowledge_base:x")
				assert.Equal(t, "ours", s.report().Rules.Name)
			})
		}
	}
}

// takingsFromEve each end eve's reading of the knowledge base x.
var takingsFromEve = map[string]events.Data{
	"revoke":        rig.Revoke(eveOnBase),
	"list":          sharedWith("x", "user:bob"),
	"user deletion": events.ResourceDeleted{Resource: "user:eve"},
}

// adoptions each make facts of a store's mirrored tuples, under the mirror.
var adoptions = map[string]func(site){
	"backfilled": func(s site) {
		s.Write(eveOnBase, eveOnSource, bobOnBase, bobOnSource)
		s.exits(0, "backfill tuples --apply", underMirror)
	},
	"backfilled copy first": func(s site) {
		s.Write(eveOnSource, bobOnSource)
		s.exits(0, "backfill tuples --apply", underMirror)
		s.Write(eveOnBase, bobOnBase)
		s.exits(0, "backfill tuples --apply", underMirror)
	},
	"watched": func(s site) {
		replica := s.start(underMirror, "--drift", "adopt")
		s.Write(eveOnSource, eveOnBase, bobOnSource, bobOnBase)
		s.Eventually(func(t *assert.CollectT) {
			assert.Contains(t, s.exits(0, "explain "+eveOnBase).Out, "the events call for it")
			assert.Contains(t, s.exits(0, "explain "+bobOnBase).Out, "the events call for it")
		})
		replica.finish()
	},
}

func TestAnAdoptedCopyStaysEndedThroughChangesOfRules(t *testing.T) {
	t.Parallel()
	for how, adopt := range adoptions {
		for name, taking := range takingsFromEve {
			t.Run(how+"/"+name, func(t *testing.T) {
				s := newSite(t)
				adopt(s)
				s.applyUnder("caipe-mirror", taking)
				require.False(t, s.Allows(eveSearches), "under the mirror")

				for _, rules := range []string{"caipe", "caipe-mirror", "caipe"} {
					s.changeRules(rules)
					require.False(t, s.Allows(eveSearches), rules)
					require.True(t, s.Allows(bobSearches), rules)
				}

				before := s.Tuples()
				s.loseLedger()
				s.exits(0, "replay --apply")
				s.Holds(before...)
			})
		}
	}
}

func TestADeletionHoldsUnderRulesThatComeLater(t *testing.T) {
	s := newSite(t)
	alone := edited(t, "rules/caipe-mirror.yaml",
		"name: caipe-mirror", "name: alone",
		"[knowledge_base, data_source]", "[knowledge_base]",
		"  mirror: knowledge_base onto data_source\n", "",
	)
	s.applyUnder("caipe",
		rig.Grant(eveOnSource),
		rig.Grant(eveOnBase),
		events.DatasourceDeleted{DatasourceID: "x"},
	)
	s.changeRules(alone)
	s.Holds()

	s.applyUnder(alone,
		rig.Grant("user:eve reader knowledge_base:y"),
		rig.Grant("user:eve reader data_source:z"),
		events.DatasourceDeleted{DatasourceID: "y"},
		events.ResourceDeleted{Resource: "data_source:z"},
	)
	for _, rules := range []string{"caipe-mirror", "caipe", alone} {
		s.changeRules(rules)
		s.Holds()
	}

	s.loseLedger()
	s.exits(0, "replay --apply")
	s.Holds()
}

func TestThePlanForLeavingTheMirrorSaysWhoGains(t *testing.T) {
	s := newSite(t)
	s.Write(eveOnBase)
	s.applyUnder("caipe-mirror", rig.Grant(bobOnBase))

	found := s.planRules("caipe")
	assert.Equal(t, keys(eveSearches), found.Gains)
	assert.Empty(t, found.Losses)
	assert.Contains(t, s.exits(3, "repair --rules caipe").Out, "^ "+eveSearches)
	s.changeRules("caipe")

	assert.Equal(t, keys(eveSearches), s.planRules("caipe-mirror").Losses)
}

func TestANewLinkIsBlockedWhereItWouldUndoARevoke(t *testing.T) {
	s := newSite(t)
	s.Write(eveOnBase, eveOnSource)
	s.applyUnder("caipe-mirror", rig.Grant(bobOnBase), rig.Revoke(eveOnSource))

	assert.Equal(t, keys(eveOnBase), s.planRules("caipe").Blocked)
	assert.Contains(t, s.exits(3, "repair --apply --rules caipe").Err, "would give back access")
	s.Holds(eveOnBase, bobOnBase, bobOnSource)

	s.applyUnder("caipe-mirror", rig.Revoke(eveOnBase))
	s.changeRules("caipe")
	s.Holds(link("x"), bobOnBase)
}

func TestNewRulesWithholdWhatAnEventTookAway(t *testing.T) {
	t.Parallel()
	for _, ledger := range []string{"whole", "compacted"} {
		t.Run(ledger, func(t *testing.T) {
			s := newSite(t)
			before := creatorsIngest(t)
			sharedWithCreator := createdBy("x", "user:eve")
			sharedWithCreator.SharedWith = []string{"user:eve"}
			s.applyUnder(before, sharedWithCreator, createdBy("y", "user:bob"), sharedWith("x"))
			if ledger == "compacted" {
				s.compact("--rules", before)
			}

			found := s.planRules("caipe")
			assert.Equal(t, keys("user:eve owner knowledge_base:x"), found.Withheld)
			assert.Contains(t, found.Gains, rig.Key("user:bob can_read data_source:y"))
			assert.NotContains(t, found.Gains, rig.Key(eveSearches))

			s.changeRules("caipe")
			s.Holds(link("x"), link("y"), "user:bob owner knowledge_base:y")
			s.loseLedger()
			s.exits(0, "replay --apply")
			s.Holds(link("x"), link("y"), "user:bob owner knowledge_base:y")
		})
	}
}
