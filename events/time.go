package events

import (
	"strings"
	"time"
)

const (
	timeProblem = "is not a time with a zone"
	timeRemedy  = "write it as RFC 3339, such as 2026-03-01T10:00:00+01:00, with Z or an offset " +
		"and not a zone's name, and with the year first"
)

// ParseTime reads a time as an event may state it: as RFC 3339, or in any other common form that
// names one instant. The error is an *InvalidError.
func ParseTime(text string) (time.Time, error) {
	at, format := parseTime(text)
	if format == 0 {
		return at, object{}.invalid("time", text, timeProblem, timeRemedy)
	}
	return at, nil
}

// readTime returns the zero time for a field that is absent.
func readTime(o object, key string) time.Time {
	text := o.text(key, optional)
	if text == "" {
		return time.Time{}
	}
	at, format := parseTime(text)
	if format == 0 {
		o.fail(key, text, timeProblem, timeRemedy)
	}
	o.needs(format)
	return at
}

// latestTime is the last that RFC 3339 can write in UTC.
var latestTime = time.Date(9999, time.December, 31, 23, 59, 59, 999_999_999, time.UTC)

// readExpiry returns the zero time for a fact that does not expire.
func readExpiry(o object) time.Time {
	field := o.values.get("expires_at")
	if field == nil {
		return time.Time{}
	}
	// Earlier workers reject the key, even with null.
	o.needs(setsFormat)
	if field.kind() == kindNull {
		return time.Time{}
	}
	at := readTime(o, "expires_at").UTC()
	if at.Year() <= 1 {
		// It is how Go and .NET write a time that was never set, so it could mean either.
		o.fail("expires_at", field.text(), "is a time that was never set",
			"give the time, or leave the key out for no expiry")
	}
	if at.After(latestTime) {
		return latestTime
	}
	return at
}

func refuseExpiry(o object, removal string) {
	if field := o.values.get("expires_at"); field.kind() != kindNull {
		o.fail("expires_at", field.text(), "is on "+removal+", which cannot expire",
			"leave it out; to end access later, put it on the grant or the role")
	}
}

// parseTime also returns the first format that reads the text, or 0 if none does.
func parseTime(text string) (_ time.Time, format int) {
	// RFC 3339 allows a space for the T, and lower case, which time.Parse does not.
	strict := strings.ToUpper(strings.Replace(text, " ", "T", 1))
	if at, err := time.Parse(time.RFC3339Nano, strict); err == nil {
		return at, firstFormat
	}
	at, ok := parseOtherTime(text)
	if !ok || at.Year() < 0 || at.Year() > 9999 {
		return time.Time{}, 0
	}
	return at, everyFormFormat
}
