{{- define "clustermend.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* At most 44 characters, because a CronJob's name may have 52, with its suffix. */}}
{{- define "clustermend.fullname" -}}
{{- $name := include "clustermend.name" . }}
{{- $usual := ternary .Release.Name (printf "%s-%s" .Release.Name $name) (contains $name .Release.Name) }}
{{- $full := .Values.fullnameOverride | default $usual }}
{{- if gt (len $full) 44 }}
{{- printf "%s-%s" (trunc 37 $full | trimSuffix "-") (sha256sum $full | trunc 6) }}
{{- else }}
{{- $full }}
{{- end }}
{{- end }}

{{/* Selects every pod of the release. */}}
{{- define "clustermend.releaseSelector" -}}
app.kubernetes.io/name: {{ include "clustermend.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Selects the workers, and not the pods of Jobs. */}}
{{- define "clustermend.workerSelector" -}}
{{ include "clustermend.releaseSelector" . }}
app.kubernetes.io/component: worker
{{- end }}

{{- define "clustermend.labels" -}}
{{ include "clustermend.releaseSelector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* The metadata of a resource that has the release's name. */}}
{{- define "clustermend.metadata" -}}
name: {{ include "clustermend.fullname" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "clustermend.labels" . | nindent 2 }}
{{- end }}

{{- define "clustermend.consoleSelector" -}}
{{ include "clustermend.releaseSelector" . }}
app.kubernetes.io/component: console
{{- end }}

{{- define "clustermend.consoleMetadata" -}}
name: {{ include "clustermend.fullname" . }}-console
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "clustermend.labels" . | nindent 2 }}
{{- end }}
