package integration

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// ownMariaDB has the database openfga. Its zone is east of UTC, and not by whole hours.
func ownMariaDB(t *testing.T, migration int) servers.MariaDB {
	database, err := servers.StartMariaDB(t.TempDir(), "+05:45")
	if errors.Is(err, servers.ErrNoMariaDB) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(database.Kill)
	require.NoError(t, database.CreateDatabase("openfga", migration))
	return database
}

// nextSecond waits for a second to begin, and returns it.
func nextSecond() time.Time {
	next := time.Now().Truncate(time.Second).Add(time.Second)
	time.Sleep(time.Until(next))
	return next
}

// storedAt is the second in which a tuple was stored, which must have been just now.
func storedAt(r *rig.Rig, text string) time.Time {
	at := must(r.Store.Get(r.T.Context(), rig.Key(text))).At
	require.WithinDuration(r.T, time.Now(), at, rig.Patience)
	return at
}

func TestOnMySQL(t *testing.T) {
	t.Parallel()
	database := ownMariaDB(t, 0)
	east := ownOpenFGA(t, database.Under(servers.OpenFGA{}, "openfga", "")).URL
	west := ownOpenFGA(t, database.Under(servers.OpenFGA{}, "openfga", "-08:00")).URL
	run := func(name, openFGA string, test func(*testing.T, *rig.Rig)) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, rig.New(t, sharedNATS, openFGA, modelfile.Sample))
		})
	}
	zones := map[time.Duration]string{345 * time.Minute: east, -8 * time.Hour: west}
	for zone, openFGA := range zones {
		run("sweeps at "+zone.String(), openFGA, func(t *testing.T, r *rig.Rig) {
			sweepsByWholeSeconds(t, r)
			clocks := must(r.Store.ReadClocks(t.Context()))
			assert.Equal(t, zone, clocks.Zone)
			assert.Equal(t, time.Second, clocks.Grain)
			assert.Less(t, clocks.DatabaseAhead.Abs(), time.Minute)
		})
		run("adoption at "+zone.String(), openFGA, adoptsByWholeSeconds)
	}
	run("the watch", west, watchesByWholeSeconds)
	run("ids", east, keepsIDsApart)
	run("scenarios", east, func(t *testing.T, r *rig.Rig) {
		if os.Getenv("TUPLESYNC_TEST_SLOW") == "" {
			t.Skip("set TUPLESYNC_TEST_SLOW, as `make test-all` does")
		}
		r.WriteModel(oracle.Shared(t, withLink))
		holdsScenarios(t, r)
	})
	run("a random history", west, func(t *testing.T, r *rig.Rig) {
		holdsRandomHistory(t, r, 13, 2)
	})
}

func sweepsByWholeSeconds(t *testing.T, r *rig.Rig) {
	const before, same, after = "user:before reader agent:a", "user:same reader agent:a",
		"user:after reader agent:a"
	r.Write(before)
	nextSecond()
	r.Write(same)
	deletion := rig.At(storedAt(r, same), events.ResourceDeleted{Resource: "agent:a"})
	nextSecond()
	r.Write(after)
	w := r.Start()

	warnings := r.Send(deletion)[0].Warnings.All()

	r.Holds(after)
	require.Len(t, warnings, 1)
	assert.Equal(t, events.NewerKept, warnings[0].Code)
	assert.Contains(t, warnings[0].Message, after)
	assert.Regexp(t, `user:same reader agent:a.*in the same second`, w.Log.String())
	var found plan
	r.JSON(&found, 0, "repair")
	assert.Len(t, found.Foreign, 1)
}

func adoptsByWholeSeconds(t *testing.T, r *rig.Rig) {
	const regranted, revokedLater = "user:c reader agent:a", "user:d reader agent:a"
	w := r.Start("--drift", "adopt")
	r.Apply(rig.Grant(anne), rig.Revoke(regranted))
	w.Stop()
	began := nextSecond()
	r.Write(bob, regranted, revokedLater)
	written := storedAt(r, bob)
	r.Delete(anne)
	deleted := must(r.Store.Changes(t.Context(), began, "")).Changes[3].At
	nextSecond()

	w = r.Start("--drift", "adopt")
	r.Eventually(func(t *assert.CollectT) { assert.Len(t, r.Stream(r.Broker.EventStream()), 6) })
	r.Drained()
	r.Holds(bob, regranted, revokedLater)

	// Within its second, an adopted removal counts as the last and an adopted grant as the first.
	r.Send(
		rig.At(deleted.Add(time.Second-time.Millisecond), rig.Grant(anne)),
		rig.At(written, rig.Revoke(bob)),
		rig.At(written.Add(-time.Millisecond), rig.Revoke(regranted)),
		rig.At(written.Add(time.Second), rig.Revoke(revokedLater)),
	)
	r.Holds(regranted)
	r.Send(rig.At(deleted.Add(time.Second), rig.Grant(anne)))
	r.Holds(regranted, anne)

	// Where the event is known first, the operator is told why the direct write does not last.
	for sameSecond := false; !sameSecond; {
		r.Delete(bob)
		revoke := rig.At(nextSecond(), rig.Revoke(bob))
		r.Send(revoke)
		r.Write(bob)
		stored := must(r.Store.Get(t.Context(), rig.Key(bob)))
		sameSecond = stored == nil || stored.At.Equal(revoke.Time)
	}
	w.Says("fell in the same second")
	r.Reaches(regranted, anne)
}

func watchesByWholeSeconds(_ *testing.T, r *rig.Rig) {
	w := r.Start("--drift", "enforce")
	began := nextSecond()

	// The feed shows the direct write just as it does the worker's own, in the same second.
	r.Apply(rig.Grant(anne))
	r.Apply(rig.Revoke(anne))
	r.Write(anne)

	w.Counts(`tuplesync_direct_changes_total{kind="lingering"}`, 1)
	r.Reaches()
	r.Announced(began)
}

func keepsIDsApart(t *testing.T, r *rig.Rig) {
	w := r.Start()
	alike := []string{bob, "user:Bob reader agent:a", "user:böb reader agent:a"}
	for _, text := range alike {
		r.Apply(rig.Grant(text))
	}
	tooLong := rig.Grant("user:" + strings.Repeat("a", 252) + " reader agent:a")
	assert.Contains(t, r.Send(rig.Now(tooLong))[0].Error, "at most 256 characters")
	r.Holds(alike...)
	assert.True(t, must(r.Store.ProbeCase(t.Context())))
	assert.False(t, r.Store.IgnoresCase())
	assert.NotContains(t, w.Log.String(), "ignores case")
}

func TestOnAMySQLThatIgnoresCase(t *testing.T) {
	t.Parallel()
	old := os.Getenv("TUPLESYNC_TEST_OLD_OPENFGA")
	if old == "" {
		t.Skip("set TUPLESYNC_TEST_OLD_OPENFGA to an openfga v1.15.1 binary, " +
			"as `make test-all` does")
	}
	database := ownMariaDB(t, servers.CaseBlindSchema)
	r := rigOnOwnOpenFGA(t, database.Under(servers.OpenFGA{Binary: old}, "openfga", ""))
	const capital, accented = "user:Bob reader agent:a", "user:böb reader agent:a"
	w := r.Start()
	r.Apply(rig.Grant(capital))
	w.Says("OpenFGA's database ignores case")

	otherOrigin := rig.Grant(bob)
	otherOrigin.Origin = "okta"
	receipts := submit(r, otherOrigin, rig.Grant(bob), rig.Grant(accented), rig.Grant(anne))()
	for _, receipt := range receipts[:3] {
		assert.Equal(t, events.Rejected, receipt.Outcome)
		assert.Regexp(t, `for the stored "user:Bob reader agent:a".*v1\.18`, receipt.Error)
	}
	assert.Equal(t, events.Applied, receipts[3].Outcome)
	r.Drained()

	// OpenFGA goes on letting them in, as Bob.
	deletion := events.ResourceDeleted{Resource: "user:bob"}
	for _, removal := range []events.Data{rig.Revoke(accented), deletion} {
		warnings := r.Send(rig.Now(removal))[0].Warnings.All()
		require.Len(t, warnings, 1)
		assert.Equal(t, events.StillGranted, warnings[0].Code)
		assert.Contains(t, warnings[0].Message, capital)
	}
	r.Holds(anne, capital)
	assert.True(t, r.Allows(bob))

	// One spelling can replace the other, and two that come together leave one.
	r.Apply(rig.Revoke(capital), rig.Grant(bob))
	r.Holds(anne, bob)
	twins := []string{"user:Eve reader agent:a", "user:eve reader agent:a"}
	for i, receipt := range submit(r, rig.Grant(twins[0]), rig.Grant(twins[1]))() {
		stored := slices.Contains(r.Tuples(), twins[i])
		assert.Equal(t, stored, receipt.Outcome == events.Applied, twins[i])
	}
	assert.Len(t, r.Tuples(), 3)
}
