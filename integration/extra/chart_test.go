package extra

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	apps "k8s.io/api/apps/v1"
	batch "k8s.io/api/batch/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	policy "k8s.io/api/policy/v1"
	"sigs.k8s.io/yaml"

	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
	"github.com/tuplesync/tuplesync/schemas"
)

const chart = "../../deploy/helm/tuplesync"

// everyOption is values that turn on all that the chart can make.
const everyOption = `
config:
  NATS_URL: %q
  OPENFGA_HTTP: %q
  OPENFGA_STORE_NAME: %s
  TUPLESYNC_NAMESPACE: %[3]s
  OPENFGA_MAX_TUPLES_PER_WRITE: 1000000
  TUPLESYNC_STREAM_MAX_BYTES: 67108864
  RAG_ADMIN_BYPASS_DISABLED: true
rules: %q
mapping: %q
cedarPolicies: "permit (principal, action, resource);"
mappingSecrets: {HOOK_SECRET: {name: hooks, key: github}}
existingSecret: tokens
extraVolumes: [{name: creds, secret: {secretName: creds}}]
extraVolumeMounts: [{name: creds, mountPath: /creds}]
networkPolicy: {enabled: true, from: [{podSelector: {}}], egress: [{ports: [{port: 4222}]}]}
serviceMonitor: {enabled: true, labels: {release: prometheus}}
prometheusRule: {enabled: true}
backfill: {enabled: true, apply: true}
`

const signedMapping = `
inputs:
  hook:
    signature: {scheme: github, secret_env: HOOK_SECRET}
    id: body.id
    map:
      - emit:
          type: grant-changed
          data: {subject: "user:${body.user}", relation: reader, resource: "agent:a", action: grant}
`

const hookSecret = "the value in the Secret"

func TestTheChartHoldsAMappingToItsSecrets(t *testing.T) {
	if _, err := exec.LookPath("helm"); err != nil {
		t.Skip("helm is not installed")
	}
	withMapping := func(text string, values ...string) (string, error) {
		file := "mapping=" + writeFile(t, "mapping.yaml", text)
		args := []string{"template", chart, "--set-file", file, "--set", strings.Join(values, ",")}
		out, err := servers.Command("helm", args...).CombinedOutput()
		return string(out), err
	}
	const secret = "mappingSecrets.HOOK_SECRET.name=hooks,mappingSecrets.HOOK_SECRET.key=github"
	for values, says := range map[string]string{
		"replicaCount=2":                        "needs the secret HOOK_SECRET",
		"mappingSecrets.HOOK_SECRET.name=hooks": "key",
		secret + ",config.HOOK_SECRET=plain":    "put it in a Secret",
		secret + ",config.TUPLESYNC_MAPPING=/m": "keep one",
	} {
		out, err := withMapping(signedMapping, values)
		assert.Error(t, err, values)
		assert.Contains(t, out, says, values)
	}

	checksum := func(text string) string {
		out, err := withMapping(text, secret)
		require.NoError(t, err, out)
		return regexp.MustCompile(`checksum/config: .*`).FindString(out)
	}
	changed := strings.Replace(signedMapping, "agent:a", "agent:b", 1)
	assert.NotEqual(t, checksum(signedMapping), checksum(changed), "a change rolls the pods")
}

// Helm would replace the byte-order mark, and no worker could then read the file.
func TestTheChartRefusesAFileInUTF16(t *testing.T) {
	if _, err := exec.LookPath("helm"); err != nil {
		t.Skip("helm is not installed")
	}
	file := writeFile(t, "saved", "\xff\xfe#\x00\r\x00\n\x00")
	for _, name := range []string{"rules", "mapping", "cedarPolicies"} {
		command := servers.Command("helm", "template", chart, "--set-file", name+"="+file)
		out, err := command.CombinedOutput()
		assert.Error(t, err, name)
		assert.True(t, strings.Contains(string(out), "the file of "+name+" is not UTF-8"), name)
	}
}

func TestTheChartSetsUpOPAWholeOrNotAtAll(t *testing.T) {
	if _, err := exec.LookPath("helm"); err != nil {
		t.Skip("helm is not installed")
	}
	const (
		opa    = "opa.url=http://opa:8181,opa.rule=authz/allow"
		egress = ",networkPolicy.enabled=true,networkPolicy.egress[0].ports[0].port=4222"
	)
	for values, says := range map[string]string{
		"opa.rule=authz/allow":                  "needs both",
		opa + ",cedarPolicies=permit":           "keep one",
		opa + ",config.TUPLESYNC_OPA_URL=other": "keep one",
		opa + ",config.TUPLESYNC_OPA_TOKEN=s":   "TUPLESYNC_OPA_TOKEN",
		opa + egress:                            "set opa.peers",
	} {
		out, err := servers.Command("helm", "template", chart, "--set", values).CombinedOutput()
		assert.Error(t, err, values)
		assert.Contains(t, string(out), says, values)
	}
	const peer = ",opa.peers[0].podSelector.matchLabels.app=opa"
	out := run(t, nil, "helm", "template", chart, "--set", opa+egress+peer)
	assert.Contains(t, out, `TUPLESYNC_OPA_RULE: "authz/allow"`)
	assert.Regexp(t, `- to: .*"app":"opa".*\n +ports: \[\{port: 8181\}\]`, out)
}

func TestHelmChart(t *testing.T) {
	r := newRig(t, "helm")
	values := writeValues(t, r)
	run(t, nil, "helm", "lint", "--strict", chart)
	run(t, nil, "helm", "lint", "--strict", chart, "--values", values)
	wrongValues := []string{
		"replicas=2", "config.TUPLESYNC_READ_TOKEN=s", "backfill.kind=all",
		"config.NATS_JETSTREAM_DOMAIN=a.b", "config.TUPLESYNC_STREAM_MAX_BYTES=lots",
	}
	run(t, nil, "helm", "template", chart,
		"--set", "config.NATS_JETSTREAM_DOMAIN=hub,config.TUPLESYNC_STREAM_MAX_BYTES=10Gi")
	for _, wrong := range wrongValues {
		assert.Error(t, servers.Command("helm", "template", chart, "--set", wrong).Run(), wrong)
	}

	made := decodeManifests(t, run(t, nil, "helm", "template", "caipe", chart, "--values", values))
	checkManifests(t, made)
	runAsInTheCluster(t, r, made)
}

// writeValues points the chart at a rig, with rules that are named "ours".
func writeValues(t *testing.T, r *rig.Rig) (path string) {
	preset, err := schemas.Files.ReadFile("rules/caipe.yaml")
	require.NoError(t, err)
	require.Contains(t, string(preset), "name: caipe")
	rules := strings.ReplaceAll(string(preset), "name: caipe", "name: ours")
	values := fmt.Sprintf(everyOption, r.NATS, r.OpenFGA, r.Namespace, rules, signedMapping)
	return writeFile(t, "values.yaml", values)
}

// manifests is what the chart made, less the objects that only have to decode.
type manifests struct {
	deployment apps.Deployment
	job        batch.Job
	// All the ConfigMaps are decoded into this one, which unites their data.
	config core.ConfigMap
}

func decodeManifests(t *testing.T, rendered string) *manifests {
	made := &manifests{}
	byKind := map[string]any{
		"Deployment":          &made.deployment,
		"Job":                 &made.job,
		"ConfigMap":           &made.config,
		"Service":             &core.Service{},
		"PodDisruptionBudget": &policy.PodDisruptionBudget{},
		"NetworkPolicy":       &networking.NetworkPolicy{},
		"ServiceMonitor":      &monitoring.ServiceMonitor{},
		"PrometheusRule":      &monitoring.PrometheusRule{},
	}
	documents := regexp.MustCompile(`(?m)^---\n`).Split(rendered, -1)[1:]
	require.Len(t, documents, len(byKind)+3)
	for _, document := range documents {
		kind := regexp.MustCompile(`(?m)^kind: (\w+)`).FindStringSubmatch(document)[1]
		require.NoError(t, yaml.UnmarshalStrict([]byte(document), byKind[kind]), document)
	}
	return made
}

func checkManifests(t *testing.T, made *manifests) {
	config := made.config.Data
	pod := made.deployment.Spec.Template.Spec
	container := pod.Containers[0]
	assert.NotContains(t, config, "CAIPE_ORG_KEY",
		"it would turn the admin bypass on under any rules")
	assert.EqualValues(t, 2, *made.deployment.Spec.Replicas)
	drain, err := time.ParseDuration(config["TUPLESYNC_DRAIN_TIMEOUT"])
	require.NoError(t, err)
	assert.Greater(t, float64(*pod.TerminationGracePeriodSeconds), drain.Seconds())
	assert.True(t, *pod.SecurityContext.RunAsNonRoot)
	assert.False(t, *container.SecurityContext.AllowPrivilegeEscalation)
	assert.Equal(t, "tokens", container.EnvFrom[1].SecretRef.Name)
	assert.Equal(t, container.VolumeMounts[0].MountPath+"/rules.yaml", config["TUPLESYNC_RULES"])
	mounted := container.VolumeMounts[1].MountPath + "/mapping.yaml"
	assert.Equal(t, mounted, config["TUPLESYNC_MAPPING"])
	assert.Equal(t, "caipe-tuplesync-mapping", pod.Volumes[1].ConfigMap.Name)
	policies := container.VolumeMounts[2].MountPath + "/policies.cedar"
	assert.Equal(t, policies, config["TUPLESYNC_CEDAR_POLICIES"])
	assert.Equal(t, "caipe-tuplesync-policies", pod.Volumes[2].ConfigMap.Name)
	from := container.Env[0].ValueFrom.SecretKeyRef
	assert.Equal(t, "hooks/github", from.Name+"/"+from.Key)
	backfill := made.job.Spec.Template.Spec.Containers[0]
	assert.Empty(t, backfill.Env, "a backfill needs no such secret")
}

// runAsInTheCluster runs the job and then the worker, with the manifests' arguments and variables.
func runAsInTheCluster(t *testing.T, r *rig.Rig, made *manifests) {
	binary, err := servers.Build(t.TempDir(), "cmd/tuplesync")
	require.NoError(t, err)
	env := variables(t, made.config)
	const foreign = "user:a reader knowledge_base:old"
	r.Write(foreign)
	run(t, env, binary, made.job.Spec.Template.Spec.Containers[0].Args...)

	container := made.deployment.Spec.Template.Spec.Containers[0]
	env = append(env, container.Env[0].Name+"="+hookSecret)
	worker, err := servers.Worker(binary, env, container.Args...)
	require.NoError(t, err)
	t.Cleanup(worker.Kill)
	for _, probe := range []*core.Probe{container.LivenessProbe, container.ReadinessProbe} {
		status, _, _ := rig.Do(http.MethodGet, worker.URL+probe.HTTPGet.Path, "")
		assert.Equal(t, http.StatusOK, status)
	}

	const granted = "user:anne reader agent:a"
	const message = `{"id": "1", "user": "anne"}`
	status, text, _ := rig.Do(http.MethodPost, worker.URL+"/v1/inputs/hook?wait=1m", message,
		rig.GitHubSignature(hookSecret, message)...)
	require.Equal(t, http.StatusOK, status, text)
	r.Holds(granted, foreign, "knowledge_base:old parent_kb data_source:old")
	assert.Contains(t, r.Exits(0, "status").Out, "ours")
	stream, err := r.Broker.StreamInfo(t.Context(), r.Broker.EventStream())
	require.NoError(t, err)
	assert.EqualValues(t, 64<<20, stream.Config.MaxBytes)
}

// variables is a container's environment, with a file in place of each that is mounted.
func variables(t *testing.T, config core.ConfigMap) (env []string) {
	for name, value := range config.Data {
		if text, isMounted := config.Data[filepath.Base(value)]; isMounted {
			value = writeFile(t, filepath.Base(value), text)
		}
		if filepath.Ext(name) == "" {
			env = append(env, name+"="+value)
		}
	}
	return env
}

// run requires that a program succeeds, and returns what it printed.
func run(t *testing.T, env []string, program string, args ...string) string {
	t.Helper()
	command := servers.Command(program, args...)
	command.Env = append(os.Environ(), env...)
	out, err := command.CombinedOutput()
	require.NoError(t, err, "%s", out)
	return string(out)
}

func writeFile(t *testing.T, name, text string) (path string) {
	path = filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
