// Package usertext handles text that people wrote. It reads files as editors save them, and
// escapes text so that a terminal or a log shows it and does not act on it.
package usertext

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Read returns a file as Decode does.
func Read(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path) //nolint:gosec // Reading the file that the user names is the job.
	if err != nil {
		return nil, fmt.Errorf("%w: check the path", err)
	}
	defer func() { _ = file.Close() }()
	if info, err := file.Stat(); err == nil && info.Size() > limit {
		return nil, tooLarge(path, limit)
	}
	return Decode(path, file, limit)
}

// Decode returns input as UTF-8 with LF line ends and no byte-order mark. It refuses more than
// limit bytes. It also refuses a legacy code page, since a wrong guess could change an id.
func Decode(name string, input io.Reader, limit int64) ([]byte, error) {
	text, err := io.ReadAll(io.LimitReader(input, limit+1))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if int64(len(text)) > limit {
		return nil, tooLarge(name, limit)
	}
	if wide := wideEncoding(text); wide != nil {
		text, err = decodeExactly(wide, text)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	text = normalise(text)
	if !utf8.Valid(text) {
		return nil, fmt.Errorf("%s:%d: the text is not UTF-8 or UTF-16: save the file as UTF-8",
			name, firstBrokenLine(text))
	}
	return text, nil
}

// normalise takes out what differs from one editor to the next.
func normalise(text []byte) []byte {
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	// Files that were joined keep a byte-order mark at the start of each.
	text = bytes.ReplaceAll(text, []byte("\n\ufeff"), []byte("\n"))
	text = bytes.TrimLeft(text, "\ufeff")
	// DOS tools end a file with ^Z.
	return bytes.TrimRight(text, "\x1a")
}

// firstBrokenLine returns the number, from 1, of the first line that is not UTF-8.
func firstBrokenLine(text []byte) int {
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if !utf8.Valid(line) {
			break
		}
	}
	return number
}

func tooLarge(name string, limit int64) error {
	return fmt.Errorf("%s is larger than the limit of %d KiB: split it", name, limit>>10)
}

// wideEncoding returns the UTF-16 or UTF-32 that text is in, or nil. It goes by the byte-order
// mark, or else by the zero byte that UTF-16 gives a first character which is ASCII.
func wideEncoding(text []byte) encoding.Encoding {
	switch {
	case len(text) < 2:
		return nil
	case bytes.HasPrefix(text, []byte("\xff\xfe\x00\x00")):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(text, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(text, []byte("\xff\xfe")), text[0] != 0 && text[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(text, []byte("\xfe\xff")), text[0] == 0 && text[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// decodeExactly checks by encoding again, because decoders replace what they cannot read.
func decodeExactly(wide encoding.Encoding, text []byte) ([]byte, error) {
	decoded, err := wide.NewDecoder().Bytes(text)
	if err == nil {
		again, err := wide.NewEncoder().Bytes(decoded)
		if err == nil && bytes.Equal(again, text) {
			return decoded, nil
		}
	}
	return nil, fmt.Errorf(
		"the text starts as %v but is cut short or damaged: save the file as UTF-8", wide)
}
