package mapping

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
)

// The errors in this file follow the name of a value in a sentence.

var errEmpty = errors.New("is empty: the message must give it a value")

// wording returns text as it is, and a whole number with all its digits. It is never "".
func wording(v ref.Val) (string, error) {
	switch v := unwrap(v).(type) {
	case types.String:
		if v == "" {
			return "", errEmpty
		}
		return string(v), nil
	case types.Int:
		return strconv.FormatInt(int64(v), 10), nil
	case types.Uint:
		return strconv.FormatUint(uint64(v), 10), nil
	case types.Double:
		// From 2^53 on, a double stands for several integers.
		if whole := float64(v); whole == math.Trunc(whole) && math.Abs(whole) < 1<<53 {
			return strconv.FormatInt(int64(whole), 10), nil
		}
	}
	return "", fmt.Errorf("is %s: it must be text, or a whole number in plain digits", describe(v))
}

// validID returns a value that can stand inside a longer string without changing its meaning.
func validID(v ref.Val) (string, error) {
	text, err := wording(v)
	if err != nil {
		return "", err
	}
	if strings.ContainsFunc(text, breaksID) || !utf8.ValidString(text) {
		return "", fmt.Errorf("is %s, and an id can't hold :, #, *, white space or a control "+
			"character: send a bare id, or write escape(...) around it", quote(text))
	}
	return text, nil
}

func breaksID(char rune) bool {
	return char == ':' || char == '#' || char == '*' ||
		unicode.IsSpace(char) || unicode.IsControl(char)
}

// escape percent-encodes what an id can't hold, and % itself, so that no two texts give one id.
func escape(text string) string {
	const digits = "0123456789ABCDEF"
	var out strings.Builder
	out.Grow(len(text))
	for len(text) > 0 {
		char, size := utf8.DecodeRuneInString(text)
		isBroken := char == utf8.RuneError && size == 1
		for _, b := range []byte(text[:size]) {
			if char == '%' || isBroken || breaksID(char) {
				out.Write([]byte{'%', digits[b>>4], digits[b&0xF]})
			} else {
				out.WriteByte(b)
			}
		}
		text = text[size:]
	}
	return out.String()
}

// requireID is the hook for x in "type:" + x.
func requireID(_ *meter, v ref.Val) ref.Val {
	text, err := validID(v)
	if err != nil {
		return types.NewErr("a value that is joined into a type:id %v", err)
	}
	return types.String(text)
}

// requireIDs is the hook for a value, or a list of them, that a function puts into a type:id. It
// leaves a number as it is, which a format may ask for.
func requireIDs(m *meter, v ref.Val) ref.Val {
	switch value := unwrap(v).(type) {
	case traits.Lister:
		for i := range lengthOf(value) {
			if checked := requireIDs(m, value.Get(types.Int(i))); types.IsError(checked) {
				return checked
			}
		}
	case types.Bytes:
		return requireIDs(m, types.String(value))
	default:
		if checked := requireID(m, v); types.IsError(checked) {
			return checked
		}
	}
	return v
}

// refuseUserset is the hook for a text that may be more than a bare id, and so may hold a colon.
func refuseUserset(_ *meter, v ref.Val) ref.Val {
	if text, isText := v.(types.String); isText && strings.Contains(string(text), "#") {
		return types.NewErr("%s would make a userset, and an id can't hold #: "+
			"send a bare id, or write escape(...) around it", quote(string(text)))
	}
	return v
}
