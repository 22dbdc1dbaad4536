package servers

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
)

// OPABinary returns the path of the OPA that tools/opa/go.mod pins, and builds it if need be.
var OPABinary = sync.OnceValues(func() (string, error) {
	root, err := projectRoot()
	if err != nil {
		return "", err
	}
	return Go("tool", "-C", filepath.Join(root, "tools", "opa"), "-n", "opa")
})

// OPA starts an OPA server with these modules of Rego, whose files it keeps in dir.
func OPA(dir string, modules ...string) (*Process, error) {
	binary, err := OPABinary()
	if err != nil {
		return nil, err
	}
	address := FreeAddress()
	// OPA would otherwise ask a public host for its latest version.
	args := []string{"run", "--server", "--addr", address, "--skip-version-check", "-l", "error"}
	for i, module := range modules {
		path := filepath.Join(dir, fmt.Sprintf("policy%d.rego", i+1))
		if err := os.WriteFile(path, []byte(module), 0o600); err != nil {
			return nil, err
		}
		args = append(args, path)
	}
	return startAt("http", address, binary, args...)
}
