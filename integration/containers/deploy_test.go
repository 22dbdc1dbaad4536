//go:build containers

package containers

import (
	"crypto/rand"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// imageOfFiles makes an image of some of this machine's files, in their own places.
func imageOfFiles(t *testing.T, name string, paths []string, changes ...string) string {
	tag, archive := newTag(t, name), filepath.Join(t.TempDir(), "files.tar")
	slices.Sort(paths)
	out, err := servers.Command("tar", append([]string{"--create", "--dereference", "--hard-dereference", "--file", archive}, slices.Compact(paths)...)...).CombinedOutput()
	require.NoError(t, err, "%s", out)
	args := []string{"import"}
	for _, change := range changes {
		args = append(args, "--change", change)
	}
	docker(t, append(args, archive, tag)...)
	return tag
}

func goSays(t *testing.T, args ...string) []string {
	out, err := servers.Go(args...)
	require.NoError(t, err)
	return strings.Fields(out)
}

// goImage stands in for the official one, with the modules that the worker needs already in it.
func goImage(t *testing.T) string {
	env := goSays(t, "env", "GOROOT", "GOMODCACHE")
	paths := []string{"/etc/ssl/certs/ca-certificates.crt"}
	for _, part := range []string{"bin", "pkg", "src", "lib", "go.env", "VERSION"} {
		paths = append(paths, filepath.Join(env[0], part))
	}
	needed := goSays(t, "list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Dir}} {{.GoMod}}{{end}}{{end}}", "../../cmd/tuplesync")
	// Go also looks in the module whose path starts that of the driver's v2.
	for _, path := range append(needed, goSays(t, "list", "-m", "-f", "{{.Dir}} {{.GoMod}}", "go.mongodb.org/mongo-driver")...) {
		if paths = append(paths, path); strings.HasSuffix(path, ".mod") {
			paths = append(paths, strings.TrimSuffix(path, ".mod")+".ziphash")
		}
	}
	return imageOfFiles(t, "go", paths, "ENV PATH="+env[0]+"/bin GOROOT="+env[0]+" GOMODCACHE="+env[1]+" GOPROXY=off GOCACHE=/cache TMPDIR=/etc")
}

// postgresImage stands in for the official one, with this machine's Postgres.
func postgresImage(t *testing.T) string {
	if image := os.Getenv("TUPLESYNC_TEST_POSTGRES_IMAGE"); image != "" {
		return image
	}
	found, _ := filepath.Glob("/usr/lib/postgresql/*")
	if len(found) == 0 {
		t.Skip("install Debian's postgresql, or set TUPLESYNC_TEST_POSTGRES_IMAGE")
	}
	bin := found[0] + "/bin/"
	programs := []string{"/bin/sh", "/bin/chown", bin + "postgres", bin + "initdb", bin + "pg_isready"}
	libraries, err := servers.Command("ldd", programs...).Output()
	require.NoError(t, err)
	paths := slices.Concat(programs, regexp.MustCompile(`/\S+\.so\S*`).FindAllString(string(libraries), -1),
		[]string{found[0] + "/lib", "/usr/share/postgresql/" + filepath.Base(found[0]), "/usr/share/zoneinfo/UTC", "/etc/passwd"})
	dir, tag := t.TempDir(), newTag(t, "postgres")
	require.NoError(t, os.WriteFile(dir+"/Dockerfile", []byte("FROM "+imageOfFiles(t, "postgres-files", paths)+`
ENV PATH=`+bin+`:/bin PGDATA=/var/lib/postgresql/data
WORKDIR /var/lib/postgresql/data
RUN chown nobody .
USER nobody
CMD initdb -U postgres -E UTF8 --no-sync && echo "host all all all trust" >>pg_hba.conf; exec postgres -h 0.0.0.0 -k ""
`), 0o600))
	docker(t, "build", "--quiet", "--tag", tag, dir)
	return tag
}

func TestTheImageBuildsOfflineAndComposeComesUp(t *testing.T) {
	needDocker(t)
	image := newTag(t, "worker")
	docker(t, "build", "--quiet", "--network", "none", "--file", "../../deploy/Dockerfile", "--tag", image,
		"--build-arg", "BUILD_IMAGE="+goImage(t), "--build-arg", "VERSION=1.2.3", "../..")
	assert.Contains(t, docker(t, "run", "--rm", "--network", "none", image, "version"), "tuplesync 1.2.3 ")
	assert.Equal(t, "65532:65532", docker(t, "inspect", "--format", "{{.Config.User}}", image))

	program := []string{"docker", "compose"}
	if _, err := exec.LookPath("docker-compose"); err == nil {
		program = []string{"docker-compose"}
	}
	project, addresses := "tuplesync-test-"+strings.ToLower(rand.Text()[:8]), map[string]string{}
	env := append(os.Environ(), "TUPLESYNC_IMAGE="+image, "POSTGRES_IMAGE="+postgresImage(t), "TUPLESYNC_PUBLISH_TOKEN=test", "OPENFGA_STORE_NAME=compose",
		"NATS_IMAGE="+serverImage(t, "TUPLESYNC_TEST_NATS_IMAGE", "nats-server"), "OPENFGA_IMAGE="+serverImage(t, "TUPLESYNC_TEST_OPENFGA_IMAGE", "openfga"))
	for _, name := range []string{"NATS", "OPENFGA", "WORKER_1", "WORKER_2"} {
		addresses[name] = servers.FreeAddress()
		env = append(env, name+"_PORT="+strings.TrimPrefix(addresses[name], "127.0.0.1:"))
	}
	compose := func(args ...string) string {
		command := servers.Command(program[0], slices.Concat(program[1:], []string{"--file", "../../deploy/compose.yaml", "--project-name", project}, args)...)
		command.Env = env
		out, err := command.CombinedOutput()
		assert.NoError(t, err, "%s", out)
		return string(out)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(compose("logs", "--tail", "15"))
		}
		compose("down", "--volumes", "--timeout", "1")
	})
	if compose("up", "--detach"); t.Failed() {
		return
	}
	r := rig.Bare(t, "nats://"+addresses["NATS"], "http://"+addresses["OPENFGA"])
	r.Namespace = "compose"
	r.Store = r.CreateStore()
	r.WriteModel(modelfile.Sample)

	for _, worker := range []string{"WORKER_1", "WORKER_2"} {
		event := `{"id": "` + worker + `", "source": "test", "type": "datasource-created", "data": {"datasource_id": "` + worker + `"}}`
		r.Eventually(func(t *assert.CollectT) {
			status, text, _ := rig.Do(http.MethodPost, "http://"+addresses[worker]+"/v1/events?wait=10s", event, "Authorization", "Bearer test")
			assert.Equal(t, http.StatusOK, status, text)
		})
	}
	r.Holds("knowledge_base:WORKER_1 parent_kb data_source:WORKER_1", "knowledge_base:WORKER_2 parent_kb data_source:WORKER_2")
}
