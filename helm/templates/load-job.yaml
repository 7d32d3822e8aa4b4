{{- define "clustermend.loadPod" -}}
metadata:
  labels:
    {{- include "clustermend.podLabels" (list . "load") | nindent 4 }}
spec:
  {{- include "clustermend.pod" . | nindent 2 }}
  restartPolicy: Never
  containers:
    - name: load
      # An upgrade runs the Job again, which must succeed and leave the collection alone.
      command: [clustermend, load, --if-missing]
      args: {{ toJson .Values.load.args }}
      resources:
        {{- toYaml .Values.load.resources | nindent 8 }}
      {{- include "clustermend.container" . | nindent 6 }}
        - {name: data, mountPath: /data, readOnly: true}
  {{- include "clustermend.volumes" . | nindent 2 }}
    - name: data
      {{- toYaml .Values.load.volume | nindent 6 }}
{{- end }}

{{- if .Values.load.enabled }}
{{- $pod := include "clustermend.loadPod" . }}
apiVersion: batch/v1
kind: Job
metadata:
  # A Job cannot be changed, so another pod or other settings make another Job. It is no hook,
  # because `helm install --wait` would wait for workers that wait for the load.
  name: {{ include "clustermend.fullname" . }}-load-{{ list $pod .Values.settings | toJson | sha256sum | trunc 8 }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "clustermend.labels" . | nindent 4 }}
spec:
  backoffLimit: 4
  podFailurePolicy:
    rules:
      # Status 2 is a mistake in the file or the arguments, which no retry mends.
      - action: FailJob
        onExitCodes: {operator: In, values: [2]}
  template:
    {{- $pod | nindent 4 }}
{{- end }}
