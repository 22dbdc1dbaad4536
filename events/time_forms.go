package events

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
)

// maxTimeBytes leaves room for the name of a zone in any script.
const maxTimeBytes = 256

// The parts of a time, in upper case and with single spaces. The layouts of package time would
// not do: they take any abbreviation for UTC, and ignore a wrong day of the week.
const (
	yearPart    = `(?P<year>\d{4})`
	dayPart     = `(?P<day>\d\d?)`
	weekdayPart = `(?P<weekday>[A-Z]{3,9}),? `
	monthPart   = `(?P<monthName>[A-Z]{3,9})`
	// isoDate has the year first. No other date without a month's name shows its order.
	isoDate   = yearPart + `[-/](?P<month>\d\d?)[-/]` + dayPart
	basicDate = yearPart + `(?P<month>\d\d)(?P<day>\d\d)`
	namedDay  = `(?:` + weekdayPart + `)?` +
		`(?:` + monthPart + ` ` + dayPart + `|` + dayPart + `[ -]` + monthPart + `)`

	secondPart = `(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?`
	clockPart  = `(?P<hour>\d\d?):(?P<minute>\d\d)(?::` + secondPart + `)?(?: ?(?P<half>[AP]M))?`
	basicClock = `(?P<hour>\d\d)(?P<minute>\d\d)`

	utcPart  = `Z|UTC?|GMT`
	zonePart = ` ?(?P<zone>` + utcPart + `|(?:UTC?|GMT)?[+-][\d:.]+)`
	// remarks may follow a zone, and add nothing to it: Java's region, JavaScript's name, and Go's
	// abbreviation and monotonic reading.
	remarks = `(?:(?:\[[^\]]+\])+| \(.+\)| ?(?P<label>Z)| (?P<label>[A-Z]{3}\S*|[+-]\d+))?` +
		`(?: M=[+-][\d.]+)?`
)

// timeForms is compiled when it is first needed, which most programs never do.
var timeForms = sync.OnceValue(func() []*regexp.Regexp {
	return compileWhole(
		isoDate+`[T ]`+clockPart+zonePart+remarks,
		// After a bare hour, "-05" could be the minutes.
		isoDate+`[T ](?P<hour>\d\d)(?P<zone>Z|[+-]\d\d:[\d:.]+)`,
		`(?:`+isoDate+`|`+basicDate+`)[T ]`+basicClock+`(?:`+secondPart+`)?`+zonePart+remarks,
		basicDate+`T?`+basicClock+secondPart+zonePart,
		basicDate+`T`+clockPart+zonePart,
		// Mail and HTTP, and JavaScript's toString.
		namedDay+`,?[ -]`+yearPart+`,? (?:AT )?`+clockPart+zonePart+remarks,
		// Java's Date and Unix's date.
		namedDay+` `+clockPart+zonePart+` `+yearPart,
		// Postgres's own style.
		namedDay+` `+clockPart+` `+yearPart+zonePart,
		// RFC 850, where the day of the week confirms the century.
		weekdayPart+dayPart+`-`+monthPart+`-(?P<shortYear>\d\d) `+clockPart+zonePart,
		// .NET's data contracts, in milliseconds of UTC.
		`/DATE\((?P<milliseconds>-?\d{1,15})(?:[+-]\d{4})?\)/`,
	)
})

var offsetForms = sync.OnceValue(func() []*regexp.Regexp {
	// GMT+1 is left out, since it is east of Greenwich to some and west to POSIX.
	const start = `(?:(?:UTC?|GMT)?(?P<sign>[+-])(?P<hour>\d\d)|(?P<sign>[+-])(?P<hour>\d))`
	return compileWhole(
		utcPart,
		start+`(?::(?P<minute>\d\d)(?::`+secondPart+`)?)?`,
		`(?:UTC?|GMT)?(?P<sign>[+-])`+basicClock+`(?:`+secondPart+`)?`,
	)
})

func compileWhole(patterns ...string) []*regexp.Regexp {
	forms := make([]*regexp.Regexp, len(patterns))
	for i, pattern := range patterns {
		forms[i] = regexp.MustCompile(`^(?:` + pattern + `)$`)
	}
	return forms
}

// timeParts has the text of each named group that matched.
type timeParts map[string]string

// match returns the parts of the first form that fits, or nil.
func match(forms []*regexp.Regexp, text string) timeParts {
	for _, form := range forms {
		groups := form.FindStringSubmatch(text)
		if groups == nil {
			continue
		}
		parts := timeParts{}
		for i, name := range form.SubexpNames() {
			if groups[i] != "" {
				parts[name] = groups[i]
			}
		}
		return parts
	}
	return nil
}

// parseOtherTime reads the forms that are not RFC 3339, and returns UTC.
func parseOtherTime(text string) (_ time.Time, ok bool) {
	if len(text) > maxTimeBytes {
		return time.Time{}, false
	}
	parts := match(timeForms(), strings.Join(strings.Fields(strings.ToUpper(text)), " "))
	if milliseconds, err := strconv.ParseInt(parts["milliseconds"], 10, 64); err == nil {
		return time.UnixMilli(milliseconds).UTC(), true
	}
	date, isDate := parts.date()
	clock, isClock := parts.clock()
	offset, isOffset := offsetOf(parts["zone"])
	if !isDate || !isClock || !isOffset || parts.contradict(offset) {
		return time.Time{}, false
	}
	at := date.Add(clock - offset)
	if parts["second"] != "60" {
		return at, true
	}
	// A leap second counts as the last instant of its day, which keeps events in order.
	midnight := at.Truncate(time.Second)
	return midnight.Add(-time.Nanosecond), midnight.Equal(at.Truncate(24 * time.Hour))
}

// number is 0 for a part that is absent.
func (p timeParts) number(name string) int {
	number, _ := strconv.Atoi(p[name])
	return number
}

func (p timeParts) date() (_ time.Time, ok bool) {
	year, month := p.number("year"), time.Month(p.number("month"))
	if p["shortYear"] != "" {
		year = 2000 + p.number("shortYear")
	}
	for candidate := time.January; candidate <= time.December; candidate++ {
		if abbreviates(p["monthName"], candidate.String()) {
			month = candidate
		}
	}
	date := time.Date(year, month, p.number("day"), 0, 0, 0, 0, time.UTC)
	exists := date.Month() == month && date.Day() == p.number("day")
	weekday := p["weekday"]
	return date, exists && (weekday == "" || abbreviates(weekday, date.Weekday().String()))
}

func abbreviates(short, name string) bool {
	return short != "" && strings.HasPrefix(strings.ToUpper(name), short)
}

// clock returns the time since midnight, or the size of an offset.
func (p timeParts) clock() (_ time.Duration, ok bool) {
	hour, minute, second := p.number("hour"), p.number("minute"), p.number("second")
	ok = hour < 24 && minute < 60 && second <= 60
	if p["half"] != "" {
		ok = ok && hour >= 1 && hour <= 12
		hour %= 12
	}
	if p["half"] == "PM" {
		hour += 12
	}
	nanoseconds, _ := strconv.Atoi((p["fraction"] + "000000000")[:9])
	return time.Duration((hour*60+minute)*60+second)*time.Second + time.Duration(nanoseconds), ok
}

func offsetOf(zone string) (_ time.Duration, ok bool) {
	parts := match(offsetForms(), zone)
	offset, ok := parts.clock()
	if parts["sign"] == "-" {
		offset = -offset
	}
	return offset, ok && parts != nil && parts["second"] != "60"
}

// contradict reports whether the word after the zone is another zone, or an era.
func (p timeParts) contradict(offset time.Duration) bool {
	label := p["label"]
	if other, isOffset := offsetOf(label); isOffset {
		return other != offset
	}
	return label == "BCE" || (label != "" && !strings.ContainsAny(p["zone"], "+-"))
}
