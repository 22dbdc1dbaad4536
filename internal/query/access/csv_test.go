package access

import (
	"encoding/csv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func csvOf(t *testing.T, subject string) string {
	var out strings.Builder
	require.NoError(t, Report{Access: []Row{{Subject: subject}}}.WriteCSV(&out))
	return out.String()
}

func TestACellStaysText(t *testing.T) {
	for subject, want := range map[string]string{
		`user:=1+1`:      `user:=1+1`,
		`user:a",=1;@b`:  `user:a",=1;@b`,
		`=cmd|x:y`:       `'=cmd|x:y`,
		`-1+2:a`:         `'-1+2:a`,
		`+a:b`:           `'+a:b`,
		`@a:b`:           `'@a:b`,
		`12:30`:          `'12:30`,
		"user:\x1b[2J\r": `user:\x1b[2J\r`,
	} {
		rows, err := csv.NewReader(strings.NewReader(csvOf(t, subject))).ReadAll()
		require.NoError(t, err)
		assert.Equal(t, "subject", rows[0][0])
		assert.Equal(t, want, rows[1][0])
	}
}

func TestAFileSaysThatItIsUTF8WhereThatMatters(t *testing.T) {
	assert.True(t, strings.HasPrefix(csvOf(t, "user:zoë"), byteOrderMark+"subject,"))
}
