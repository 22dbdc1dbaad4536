package mapping

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"github.com/tuplesync/tuplesync/events"
)

// lastSecond ends the year 9999. As milliseconds, that number is in 1978.
const lastSecond = 253_402_300_799

// functions are those that a mapping has beyond CEL's own.
func functions() []cel.EnvOption {
	return []cel.EnvOption{
		function("escape", cel.StringType, func(v ref.Val) (ref.Val, error) {
			text, err := wording(v)
			return types.String(escape(text)), err
		}),
		function("id", cel.StringType, func(v ref.Val) (ref.Val, error) {
			text, err := validID(v)
			return types.String(text), err
		}),
		function("parseJSON", cel.DynType, parseJSON),
		function("parseTime", cel.TimestampType, func(v ref.Val) (ref.Val, error) {
			at, err := timeOf(v)
			return types.Timestamp{Time: at}, err
		}),
		function("fromSeconds", cel.TimestampType, fromSeconds),
		function("fromMillis", cel.TimestampType, fromMillis),
		function("unlessNull", cel.OptionalType(cel.DynType), unlessNull),
	}
}

// function declares one of a single argument. Its errors follow that argument in a sentence.
func function(name string, result *cel.Type, call func(ref.Val) (ref.Val, error)) cel.EnvOption {
	binding := cel.UnaryBinding(func(argument ref.Val) ref.Val {
		v, err := call(argument)
		if err != nil {
			return types.NewErr("the argument of %s %v", name, err)
		}
		return v
	})
	return cel.Function(name, cel.Overload(name+"_dyn", []*cel.Type{cel.DynType}, result, binding))
}

func parseJSON(v ref.Val) (ref.Val, error) {
	switch v := v.(type) {
	case types.String:
		return decodeJSON(string(v))
	case types.Bytes:
		return decodeJSON(string(v))
	}
	return nil, fmt.Errorf("is %s: it must be JSON inside a string", describe(v))
}

func unlessNull(v ref.Val) (ref.Val, error) {
	v = unwrap(v)
	if v == nil || v == types.NullValue {
		return types.OptionalNone, nil
	}
	return types.OptionalOf(v), nil
}

// timeOf takes a timestamp, or text in any form that an event's time may have.
func timeOf(v ref.Val) (time.Time, error) {
	switch v := unwrap(v).(type) {
	case types.Timestamp:
		return v.UTC(), nil
	case types.String:
		at, err := events.ParseTime(string(v))
		if err != nil {
			return at, fmt.Errorf("is %s, which is not a time with a zone: send one such as "+
				"2026-03-01T10:00:00Z, or read a number with fromSeconds or fromMillis",
				describe(v))
		}
		return at.UTC(), nil
	case types.Int, types.Uint, types.Double:
		return time.Time{}, fmt.Errorf("is %s, which could be in any unit: "+
			"write fromSeconds(...) or fromMillis(...) around it", describe(v))
	}
	return time.Time{}, fmt.Errorf("is %s: it must be a time", describe(v))
}

func fromSeconds(v ref.Val) (ref.Val, error) {
	seconds, err := countOf(v)
	if err == nil && (seconds <= 0 || seconds > lastSecond) {
		err = fmt.Errorf("is %s, which is not after 1970 and before 10000: "+
			"for milliseconds, use fromMillis", describe(v))
	}
	return timestamp(seconds, time.Second), err
}

// fromMillis refuses a count of seconds, which would time every revoke before every grant.
func fromMillis(v ref.Val) (ref.Val, error) {
	millis, err := countOf(v)
	if err == nil && (millis <= lastSecond || millis > lastSecond*1000) {
		err = fmt.Errorf("is %s, which is not after 1978 and before 10000: "+
			"for seconds, use fromSeconds", describe(v))
	}
	return timestamp(millis, time.Millisecond), err
}

// countOf takes a number, or one in text as a header has it.
func countOf(v ref.Val) (float64, error) {
	count := math.NaN()
	switch v := v.(type) {
	case types.Int:
		count = float64(v)
	case types.Uint:
		count = float64(v)
	case types.Double:
		count = float64(v)
	case types.String:
		if parsed, err := strconv.ParseFloat(string(v), 64); err == nil {
			count = parsed
		}
	}
	if math.IsNaN(count) {
		return 0, fmt.Errorf("is %s: it must be a number", describe(v))
	}
	return count, nil
}

// timestamp rounds to a microsecond, below which a double of this size has only noise.
func timestamp(count float64, unit time.Duration) ref.Val {
	whole, fraction := math.Modf(count)
	micros := int64(whole)*unit.Microseconds() +
		int64(math.Round(fraction*float64(unit.Microseconds())))
	return types.Timestamp{Time: time.UnixMicro(micros).UTC()}
}
