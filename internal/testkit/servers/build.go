package servers

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

// Go runs the go command for static builds, which share one cache and run in an empty image.
func Go(args ...string) (string, error) {
	var problems bytes.Buffer
	command := Command("go", args...)
	command.Env = append(os.Environ(), "CGO_ENABLED=0")
	command.Stderr = &problems
	out, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", strings.Join(args, " "), err, &problems)
	}
	return strings.TrimSpace(string(out)), nil
}

// projectRoot finds the top of the checkout, from a nested module too.
var projectRoot = sync.OnceValues(func() (string, error) {
	return Go("list", "-m", "-f", "{{.Dir}}", "github.com/tuplesync/tuplesync")
})

// Build builds one of the project's commands, such as cmd/tuplesync, and returns its path in dir.
func Build(dir, command string) (string, error) {
	root, err := projectRoot()
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, filepath.Base(command))
	_, err = Go("build", "-C", root, "-o", path, "./"+command)
	return path, err
}

// toolBuilds has one build for each tool's name, so that parallel tests share it.
var toolBuilds sync.Map

// Tool returns the path of a tool that tools/go.mod pins, and builds it if need be.
func Tool(name string) (string, error) {
	build, _ := toolBuilds.LoadOrStore(name, sync.OnceValues(func() (string, error) {
		return buildTool(name)
	}))
	return build.(func() (string, error))()
}

func buildTool(name string) (string, error) {
	root, err := projectRoot()
	if err != nil {
		return "", err
	}
	return Go("tool", "-C", filepath.Join(root, "tools"), "-n", name)
}
