package broker

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOnlyTheBrokerReadsAnAckOrNamesTheAPI(t *testing.T) {
	direct := regexp.MustCompile(`\.JS\.Publish|DefaultAPIPrefix|"\$JS\.API|"\$KV\.`)
	for _, dir := range []string{"client", "consumer", "reconcile", "internal"} {
		root := os.DirFS(filepath.Join("../../..", dir))
		err := fs.WalkDir(root, ".", func(path string, _ fs.DirEntry, err error) error {
			exempt := path == "edge/broker/store.go" || path == "edge/broker/names.go" ||
				strings.HasSuffix(path, "_test.go") || strings.HasPrefix(path, "testkit/")
			if err != nil || exempt || filepath.Ext(path) != ".go" {
				return err
			}
			text, err := fs.ReadFile(root, path)
			assert.Empty(t, direct.FindString(string(text)), "%s: use Store and Names", path)
			return err
		})
		require.NoError(t, err)
	}
}
