{{/* A pod's labels. Takes (list $ component). */}}
{{- define "clustermend.podLabels" -}}
{{- $root := first . -}}
{{ include "clustermend.releaseSelector" $root }}
app.kubernetes.io/component: {{ last . }}
{{- with $root.Values.podLabels }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{/* What the specs of all pods share. */}}
{{- define "clustermend.pod" -}}
# Links would add CLUSTERMEND_ variables for every Service whose name starts with clustermend.
enableServiceLinks: false
automountServiceAccountToken: false
securityContext:
  {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- range $field := list "serviceAccountName" "priorityClassName" "imagePullSecrets" "nodeSelector" "tolerations" }}
{{- with get $.Values $field }}
{{ toYaml (dict $field .) }}
{{- end }}
{{- end }}
{{- end }}

{{- define "clustermend.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  {{- toYaml .Values.securityContext | nindent 2 }}
{{- end }}

{{/* A container that has the settings. It ends with its mounts, so that more can follow. */}}
{{- define "clustermend.container" -}}
{{ include "clustermend.image" . }}
terminationMessagePolicy: FallbackToLogsOnError
env:
  - name: CLUSTERMEND_CONFIG
    value: /etc/clustermend/clustermend.toml
  {{- with .Values.extraEnv }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- with .Values.extraEnvFrom }}
envFrom:
  {{- toYaml . | nindent 2 }}
{{- end }}
volumeMounts:
  - {name: settings, mountPath: /etc/clustermend, readOnly: true}
  - {name: tmp, mountPath: /tmp}
  {{- if .Values.secretFiles }}
  - {name: secrets, mountPath: /etc/clustermend-secrets, readOnly: true}
  {{- end }}
{{- end }}

{{- define "clustermend.volumes" -}}
volumes:
  - name: settings
    configMap:
      name: {{ include "clustermend.fullname" . }}
  - name: tmp
    emptyDir: {}
  {{- with .Values.secretFiles }}
  - name: secrets
    projected:
      defaultMode: 288 # 0440
      sources:
        {{- range $setting, $secret := . }}
        - secret:
            name: {{ $secret.name | quote }}
            items:
              - {key: {{ $secret.key | quote }}, path: {{ $setting }}}
        {{- end }}
  {{- end }}
{{- end }}

{{/* A changed setting restarts the pods that have these. */}}
{{- define "clustermend.podAnnotations" -}}
checksum/settings: {{ list .Values.settings .Values.secretFiles | toJson | sha256sum | quote }}
{{- with .Values.podAnnotations }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{/* Takes (list $ port). */}}
{{- define "clustermend.probes" -}}
{{- $values := (first .).Values -}}
startupProbe:
  httpGet: {path: /healthz, port: {{ last . }}}
  {{- toYaml $values.startupProbe | nindent 2 }}
livenessProbe:
  httpGet: {path: /healthz, port: {{ last . }}}
  {{- toYaml $values.livenessProbe | nindent 2 }}
readinessProbe:
  httpGet: {path: /readyz, port: {{ last . }}}
  {{- toYaml $values.readinessProbe | nindent 2 }}
{{- end }}
