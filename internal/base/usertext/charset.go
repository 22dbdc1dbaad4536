package usertext

import (
	"bytes"
	"fmt"
	"mime"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
)

// Charset returns the charset that some content types declare, in lower case and without
// punctuation. It is "" for UTF-8, for none, and where they disagree.
func Charset(contentTypes ...string) string {
	charset := ""
	for _, contentType := range contentTypes {
		_, parameters, _ := mime.ParseMediaType(contentType)
		declared := plainName(parameters["charset"])
		if declared == "" {
			continue
		}
		if declared == "utf8" || (charset != "" && charset != declared) {
			return ""
		}
		charset = declared
	}
	return charset
}

var punctuation = strings.NewReplacer("-", "", "_", "", " ", "")

func plainName(charset string) string { return punctuation.Replace(strings.ToLower(charset)) }

// FromCharset converts text to UTF-8 from what Charset returned. Text that is UTF-8 already stays
// as it is, since libraries that send it often declare their default instead.
func FromCharset(text []byte, charset string) ([]byte, error) {
	if charset == "" || (utf8.Valid(text) && !bytes.Contains(text, []byte{0})) {
		return text, nil
	}
	if declared := encodingOf(text, charset); declared != nil {
		if converted, err := decodeExactly(declared, text); err == nil {
			return converted, nil
		}
	}
	return nil, fmt.Errorf("cannot be read as the charset %.40q", charset)
}

// encodingOf returns nil for a charset that is unknown.
func encodingOf(text []byte, charset string) encoding.Encoding {
	if strings.HasPrefix(charset, "utf16") || strings.HasPrefix(charset, "utf32") {
		// The name does not settle the order of the bytes: Java and .NET differ on "utf-16".
		return wideEncoding(text)
	}
	if charset == "latin1" {
		return charmap.ISO8859_1
	}
	for _, candidate := range charmap.All {
		if plainName(fmt.Sprint(candidate)) == charset {
			return candidate
		}
	}
	return nil
}
