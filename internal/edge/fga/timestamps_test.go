package fga

import (
	"context"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/oklog/ulid/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// shownIn is what OpenFGA on MySQL makes of a time.
func shownIn(zone *time.Location, at time.Time) time.Time {
	_, offset := at.In(zone).Zone()
	return at.Add(time.Duration(offset) * time.Second).Truncate(time.Second).UTC()
}

// timestampsOf follows a feed with changes at some times, and counts its reads.
func timestampsOf(zone *time.Location, made []time.Time) (*timestamps, *int) {
	reads := new(int)
	t := &timestamps{}
	t.firstChange = func(_ context.Context, from time.Time) (sample, error) {
		*reads++
		i, _ := slices.BinarySearchFunc(made, from, time.Time.Compare)
		if i == len(made) {
			return sample{}, nil
		}
		return sample{made: made[i], shown: shownIn(zone, made[i])}, nil
	}
	t.notice(shownIn(zone, made[0]))
	return t, reads
}

func TestEachTimestampGetsTheOffsetOfItsOwnDay(t *testing.T) {
	start := time.Date(2024, 1, 1, 0, 0, 0, 3e8, time.UTC)
	zones := []string{"Asia/Kathmandu", "Europe/London", "America/St_Johns", "Pacific/Auckland"}
	for _, name := range zones {
		zone, err := time.LoadLocation(name)
		require.NoError(t, err)
		for _, apart := range []time.Duration{11 * time.Minute, 31 * time.Hour, 170 * day} {
			var made []time.Time
			for at := start; at.Year() < 2026; at = at.Add(apart) {
				made = append(made, at)
			}
			times, reads := timestampsOf(zone, made)
			for _, at := range made {
				want := at.Truncate(time.Second)
				got, err := times.correct(t.Context(), shownIn(zone, at))
				require.NoError(t, err)
				// The hour that repeats is read as its first time round.
				hourBefore := want.Add(-time.Hour)
				if shownIn(zone, hourBefore).Equal(shownIn(zone, at)) && got.Equal(hourBefore) {
					continue
				}
				require.Equal(t, want, got, "%s, with changes %s apart", name, apart)
			}
			assert.Less(t, *reads, 5000, "%s, with %d changes", name, len(made))
		}
	}
}

func TestTimestampsWithFractionsAreLeftAlone(t *testing.T) {
	whole := time.Unix(1e9, 0)
	times, reads := timestampsOf(time.FixedZone("", 3600), []time.Time{whole})
	times.notice(whole.Add(time.Millisecond))
	got, err := times.correct(t.Context(), whole)
	require.NoError(t, err)
	assert.Equal(t, whole, got)
	assert.Zero(t, *reads)
}

func TestAZoneIsReadFromTheTokenOrElseRefused(t *testing.T) {
	now := time.Now().Truncate(time.Second).UTC()
	id := ulid.MustNew(ulid.Timestamp(now), nil).String()
	for _, offset := range []time.Duration{9 * time.Hour, -8 * time.Hour} {
		read := func(token string) (ChangePage, error) {
			store, _ := storeThatReplies(http.StatusOK, fmt.Sprintf(
				`{"changes": [{"timestamp": %q}], "continuation_token": %q}`,
				now.Add(offset).Format(time.RFC3339),
				base64.URLEncoding.EncodeToString([]byte(token))))
			return store.Changes(t.Context(), now.Add(-time.Second), "")
		}
		for _, token := range []string{`{"ulid":"` + id + `","ObjectType":""}`, id + "|"} {
			page, err := read(token)
			require.NoError(t, err)
			assert.Equal(t, now, page.Changes[0].At)
			assert.Equal(t, now.Add(time.Second-1), page.Changes[0].Latest())
		}
		_, err := read("encrypted")
		assert.ErrorContains(t, err, "time_zone=")
	}
}

func TestWithoutTheFeedATimestampGetsItsLatestReading(t *testing.T) {
	now := time.Now().Truncate(time.Second)
	var times timestamps
	assert.Equal(t, now.Add(maxOffset), times.latest(now), "any zone is possible")

	times.learn(sample{made: now, shown: now.Add(2 * time.Hour)})
	latest := func(age time.Duration) time.Time { return times.latest(now.Add(2*time.Hour - age)) }
	assert.Equal(t, now.Add(-day+time.Hour), latest(day))
	assert.Equal(t, now.Add(-time.Minute), latest(time.Minute), "a later one is yet to come")
}
