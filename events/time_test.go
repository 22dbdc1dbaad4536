package events_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

var ten = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)

func timed(text string) []byte {
	return fmt.Appendf(nil, `{"id": "1", "source": "s", "type": "datasource-deleted", "time": %q,
		"data": {"datasource_id": "d"}}`, text)
}

// assertReads checks both ways in. The times have how long after ten o'clock each is.
func assertReads(t *testing.T, format int, times map[string]time.Duration) {
	for text, after := range times {
		at, err := events.ParseTime(text)
		if !assert.NoError(t, err, text) {
			continue
		}
		assert.Equal(t, ten.Add(after), at.UTC(), text)
		reading, err := events.Inspect(nil, timed(text))
		require.NoError(t, err, text)
		assert.Equal(t, at, reading.Event.Time, text)
		assert.Equal(t, format, reading.Format, text)
	}
}

func TestTheTimesThatEveryReleaseReads(t *testing.T) {
	assertReads(t, 1, map[string]time.Duration{
		"2026-03-01T10:00:00.123Z":           123 * time.Millisecond,
		"2026-03-01 11:00:00.123456+01:00":   123456 * time.Microsecond,
		"2026-03-01T10:00:00.1234567+00:00":  123456700,
		"2026-03-01 10:00:00Z":               0,
		"2026-03-01t10:00:00z":               0,
		"2026-03-01T10:00:00,5-00:00":        500 * time.Millisecond,
		"2026-03-01T10:00:00.0000000019999Z": 1,
	})
}

func TestTheOtherFormsOfATime(t *testing.T) {
	assertReads(t, 2, map[string]time.Duration{
		// Python
		"2026-03-01T10:00:00+0000":                   0,
		"2026-03-01T15:30+05:30":                     0,
		"2026-03-01T11+01:00":                        0,
		"2026-03-01T11:02:03.123461+01:02:03.000005": 123456 * time.Microsecond,
		"2026-03-01T11:02:03+010203":                 0,
		"2026-03-01T10:00:00+00:00Z":                 0,
		"2026-03-01 10:00:00 UTC+0000":               0,
		"Sun Mar  1 10:00:00 2026 UTC":               0,
		"Sun, 01 Mar 2026 10:00:00 -0000":            0,
		// Java
		"2026-03-01T10:00Z":                              0,
		"2026-03-01T10:00Z[UTC]":                         0,
		"2026-03-01T06:30-03:30[America/St_Johns]":       0,
		"2026-03-01T11:00:00.5+01:00[GMT+01:00]":         500 * time.Millisecond,
		"2026-03-01T11:02:03+01:02:03":                   0,
		"Sun, 1 Mar 2026 11:00:00 +0100":                 0,
		"Sun Mar 01 10:00:00 UTC 2026":                   0,
		"Sun Mar 01 11:00:00 GMT+01:00 2026":             0,
		"1 Mar 2026 10:00:00 GMT":                        0,
		"March 1, 2026 at 10:00:00\u202fPM UTC":          12 * time.Hour,
		"Sunday, March 1, 2026 12:00:00 AM -10:00":       0,
		"2026-03-01T11:00+01:00[Europe/Paris][u-ca=roc]": 0,
		// JavaScript
		"Sun, 01 Mar 2026 10:00:00 GMT":                                    0,
		"Sun Mar 01 2026 06:30:00 GMT-0330 (Newfoundland Standard Time)":   0,
		"Sun Mar 01 2026 11:00:00 GMT+0100 (Mitteleuropäische Normalzeit)": 0,
		// Go
		"2026-03-01 10:00:00 +0000 UTC":                          0,
		"2026-03-01 11:00:00.000000007 +0100 CET m=+0.000012345": 7,
		"2026-03-01 15:45:00 +0545 +0545":                        0,
		"2026-03-01 07:00:00 -0300 -03 m=-1.500000000":           0,
		"Sun Mar 01 11:00:00 +0100 2026":                         0,
		"Sunday, 01-Mar-26 10:00:00 GMT":                         0,
		// .NET
		"2026-03-01 11:00:00.0000001 +01:00": 100,
		"2026/03/01 19:00:00 +09:00":         0,
		"/Date(1772359200001+0100)/":         time.Millisecond,
		// Postgres
		"2026-03-01 10:00:00.123456+00":  123456 * time.Microsecond,
		"2026-03-01 05:00:00-05":         0,
		"2026-03-01 10:09:21+00:09:21":   0,
		"Sun Mar 01 10:00:00.5 2026 UTC": 500 * time.Millisecond,
		"Sun 01 Mar 14:00:00 2026 +04":   0,
		// ISO 8601, YAML and RFC 3339's leap second
		"20260301T100000Z":          0,
		"20260301t110000,25+0100":   250 * time.Millisecond,
		"20260301T1100+01":          0,
		"20260301100000Z":           0,
		"2026-3-1 5:00:00.10 -5":    100 * time.Millisecond,
		"2026-03-02T00:59:60+01:00": 14*time.Hour - 1,
	})
}

func TestEveryLayoutOfGoWithAnOffsetIsRead(t *testing.T) {
	for _, offset := range []int{0, 3600, -12600, 14 * 3600} {
		local := ten.In(time.FixedZone("", offset))
		texts := []string{local.String()}
		for _, layout := range []string{time.RubyDate, time.RFC1123Z, time.RFC3339} {
			texts = append(texts, local.Format(layout))
		}
		for _, text := range texts {
			at, err := events.ParseTime(text)
			require.NoError(t, err)
			assert.Equal(t, ten, at.UTC(), text)
		}
	}
}

func TestATimeThatNamesNoOneInstantIsRejected(t *testing.T) {
	for why, texts := range map[string][]string{
		"no zone": {
			"2026-03-01T10:00:00", "2026-03-01 10:00:00.123", "2026-03-01", "20260301T100000",
			"Sun Mar  1 10:00:00 2026", "2026-03-01 10:00 AM", "2026-03-01 10-05",
		},
		"only a name": {
			"2026-03-01 10:00:00 IST", "Sun Mar 01 10:00:00 CST 2026",
			"Sun, 01 Mar 2026 10:00:00 EST", "2026-03-01T10:00:00[Europe/Paris]",
			"2026-03-01 10:00:00 GMT+1",
		},
		"no order or unit": {
			"03/01/2026 10:00:00 +00:00", "13/01/2026 10:00:00 +00:00", "01.03.2026 10:00:00 UTC",
			"01 Mar 26 10:00 +0000", "260301100000Z", "1772359200",
		},
		"no time of day": {"2026-03-01Z", "2026-03-01-05:00", "infinity"},
		"a contradiction": {
			"Mon, 01 Mar 2026 10:00:00 GMT", "2026-03-01T10:00:00+01:00Z",
			"2026-03-01 10:00:00 +0100 UTC", "2026-03-01 10:00:00 GMT EST",
			"2026-03-01 10:00:00+00 BC", "2026-03-01 10:00:00 +0000 PM", "2026-03-01 13:00 PM UTC",
		},
		"out of range": {
			"2026-02-30T10:00Z", "2026-13-01T10:00Z", "2026-03-01T24:00Z", "2026-03-01T10:60Z",
			"2026-03-01T10:00:60Z", "2026-03-01T10:00+2400", "2026-03-01T10:00+0060",
			"2026-03-01T10:00+530", "9999-12-31T23:00-05", "1 Foo 2026 10:00 GMT",
		},
	} {
		for _, text := range texts {
			_, err := events.Parse(timed(text))
			assert.ErrorContains(t, err, "is not a time with a zone: write it as RFC 3339",
				"%s: %s", why, text)
		}
	}
}

func FuzzParseTime(f *testing.F) {
	f.Add("2026-03-01 11:00:00.000000007 +0100 CET m=+0.000012345")
	f.Add("Sun Mar 01 2026 06:30:00 GMT-0330 (Newfoundland Standard Time)")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := events.ParseTime(text); err != nil {
			var invalid *events.InvalidError
			require.ErrorAs(t, err, &invalid)
		}
	})
}
